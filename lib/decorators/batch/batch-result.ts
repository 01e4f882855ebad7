import { types } from 'node:util';
import type { ClassKeys } from '../../keys/class-keys.js';
import { keyOf, Unkeyable } from '../../keys/key-of.js';
import { prototypeOf } from '../../values/prototypes.js';

/**
 * How a batch method lays out its result:
 * - `'rows'`: a list in any order, without the ids that were not found. It needs the `id` option.
 * - `'slots'`: a list with one slot for each id, as DataLoader wants it.
 * - `'map'`, `'object'` and `'bare object'`, which has no prototype: keyed by id.
 */
export type ResultLayout = 'rows' | 'slots' | 'map' | 'object' | 'bare object';

export type IdOf = (item: unknown) => unknown;
type IdKey = (id: unknown) => unknown;

/** Stands for the item of an id that the result does not mention. */
export const ABSENT = Symbol('absent');

/** A batch method's result, taken apart. */
export interface BatchResult {
  readonly layout: ResultLayout;
  /** For each id, its one item or `ABSENT`. */
  readonly items: readonly unknown[];
  /** The items for an id that was not asked for, and all those that have their id in common. */
  readonly extras: readonly (readonly [id: unknown, item: unknown])[];
}

/** Tells equal ids from different ones. */
export function idKeyOf(id: unknown, classKeys: ClassKeys | undefined): unknown {
  const key = keyOf([id], classKeys);
  return key instanceof Unkeyable ? id : key;
}

/** Whether an item stands for "not found" or a failure, and so is not what the single method gives. */
export function isPlaceholder(item: unknown): boolean {
  return item === ABSENT || item == null || item instanceof Error || types.isNativeError(item);
}

/** Pairs a result with its ids, or returns the reason why it cannot. */
export function takeApart(
  result: unknown,
  ids: readonly unknown[],
  idOf: IdOf | undefined,
  idKey: IdKey,
): BatchResult | string {
  if (Array.isArray(result)) return idOf ? byId(result, ids, idOf, idKey) : byPosition(result, ids);
  if (types.isMap(result)) return byKey('map', [...result], ids, idKey);
  const prototype = typeof result === 'object' && result !== null && prototypeOf(result);
  if (prototype === false || (prototype !== null && prototypeOf(prototype) !== null)) {
    return 'its result is not a list, a Map or a plain object';
  }
  const layout = prototype ? 'object' : 'bare object';
  return byKey(layout, Object.entries(result), ids, spellingOf);
}

/** The result that the method would give for these ids. */
export function putTogether(
  { layout, items, extras }: BatchResult,
  ids: readonly unknown[],
): unknown {
  if (layout === 'rows' || layout === 'slots') {
    const list =
      layout === 'rows'
        ? items.filter((item) => item !== ABSENT && item != null)
        : items.map((item) => (item === ABSENT ? null : item));
    return [...list, ...extras.map(([, item]) => item)];
  }
  const found = ids.map((id, index) => [id, items[index]]).filter(([, item]) => item !== ABSENT);
  const entries = [...found, ...extras] as [PropertyKey, unknown][];
  if (layout === 'map') return new Map(entries);
  const object = Object.fromEntries(entries);
  return layout === 'object' ? object : Object.setPrototypeOf(object, null);
}

function byPosition(list: readonly unknown[], ids: readonly unknown[]): BatchResult | string {
  if (list.length !== ids.length) return `it returned ${list.length} items for ${ids.length} ids`;
  // `WHERE id IN (...)` gives the right rows in any order, which would be stored under wrong ids.
  const asked = ids.map(spellingOf);
  const known = new Set(asked);
  const own = list.flatMap((item, index) => {
    if (isPlaceholder(item)) return [];
    const { id, _id } = item as { id?: unknown; _id?: unknown };
    return { id: spellingOf(id ?? _id), index };
  });
  const isShuffled =
    own.every(({ id }) => id !== undefined && known.has(id)) &&
    own.some(({ id, index }) => id !== asked[index]);
  if (isShuffled) return 'its items are not in the order of the ids';
  return { layout: 'slots', items: list, extras: [] };
}

/** An id `'1'` from a URL is answered by the row whose id is `1`. */
function byId(
  list: readonly unknown[],
  ids: readonly unknown[],
  idOf: IdOf,
  idKey: IdKey,
): BatchResult {
  const exact = new Map(ids.map((id, index) => [idKey(id), index]));
  const spelled = new Map(ids.map((id, index) => [spellingOf(id), index]));
  spelled.delete(undefined);
  const positions = list.map((item) => {
    if (isPlaceholder(item)) return undefined;
    const id = idOf(item);
    return exact.get(idKey(id)) ?? spelled.get(spellingOf(id));
  });
  const isInSlots =
    list.length === ids.length &&
    list.some(isPlaceholder) &&
    list.every((item, index) => isPlaceholder(item) || positions[index] === index);
  if (isInSlots) return { layout: 'slots', items: list, extras: [] };

  const found = ids.map((): unknown[] => []);
  const unasked: unknown[] = [];
  positions.forEach((position, index) => {
    if (list[index] != null) (position === undefined ? unasked : found[position]).push(list[index]);
  });
  const extras = [...found.filter((items) => items.length > 1).flat(), ...unasked];
  return {
    layout: 'rows',
    items: found.map((items) => (items.length === 1 ? items[0] : ABSENT)),
    extras: extras.map((item) => [undefined, item]),
  };
}

function byKey(
  layout: ResultLayout,
  entries: readonly [unknown, unknown][],
  ids: readonly unknown[],
  identify: IdKey,
): BatchResult {
  const items = new Map(entries.map(([id, item]) => [identify(id), item]));
  const asked = ids.map(identify);
  const known = new Set(asked);
  return {
    layout,
    items: asked.map((id) => (items.has(id) ? items.get(id) : ABSENT)),
    extras: entries.filter(([id]) => !known.has(identify(id))),
  };
}

function spellingOf(id: unknown): string | undefined {
  if (typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint') return String(id);
  return (id as { toHexString?: () => string } | null | undefined)?.toHexString?.();
}
