import { keyOf, Unkeyable } from '../../keys/key-of.js';

export const NOT_RETURNED = Symbol('not returned');

export interface Matching {
  /** For each id, its one item or `NOT_RETURNED`. */
  readonly items: readonly unknown[];
  /** The items for an id that was not asked for, and all those that have their id in common. */
  readonly strays: readonly unknown[];
}

/** Tells equal ids from different ones. */
export function identityOf(id: unknown): unknown {
  const key = keyOf([id]);
  return key instanceof Unkeyable ? id : key;
}

/** Pairs a batch's results with its ids. An id `'1'` from a URL is answered by the row whose id is `1`. */
export function match(
  ids: readonly unknown[],
  results: readonly unknown[],
  idOf: (item: unknown) => unknown,
): Matching {
  const exact = new Map(ids.map((id, index) => [identityOf(id), index]));
  const spelled = new Map(ids.map((id, index) => [spellingOf(id), index]));
  spelled.delete(undefined);
  const found = ids.map((): unknown[] => []);
  const strays: unknown[] = [];
  for (const item of results) {
    if (item === null || item === undefined) continue;
    const id = idOf(item);
    const index = exact.get(identityOf(id)) ?? spelled.get(spellingOf(id));
    (index === undefined ? strays : found[index]).push(item);
  }
  return {
    items: found.map((items) => (items.length === 1 ? items[0] : NOT_RETURNED)),
    strays: [...found.filter((items) => items.length > 1).flat(), ...strays],
  };
}

function spellingOf(id: unknown): string | undefined {
  if (typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint') return String(id);
  return (id as { toHexString?: () => string } | null | undefined)?.toHexString?.();
}
