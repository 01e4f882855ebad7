import type { Kind } from './data-type.js';
import { ownKeysOf } from './prototypes.js';

/** All that an object refers to, read without running its getters or overridden methods. */
export interface Contents {
  /** The elements of an array without holes, a Set's members, or a Map's keys and values in turn. */
  readonly items: readonly unknown[];
  /** The own properties that are not among the items. */
  readonly keys: readonly (string | symbol)[];
  readonly descriptors: readonly PropertyDescriptor[];
}

const NONE: readonly never[] = [];

export function contentsOf(value: object, kind: Kind): Contents {
  let keys = kind === 'bytes' ? NONE : ownKeysOf(value);
  let items = itemsOf(value, kind);
  if (kind === 'array' && hasNoHoles(value as unknown[], keys)) {
    items = value as unknown[];
    keys = keys.slice(items.length + 1);
  }
  return { items, keys, descriptors: keys.map((key) => descriptorOf(value, key, kind)) };
}

/** An array lists its indices first, then `length`, then whatever was added to it. */
export function hasNoHoles(array: readonly unknown[], keys: readonly PropertyKey[]): boolean {
  return keys[array.length] === 'length';
}

/** A Set's members, or a Map's keys and values in turn. */
export function itemsOf(value: object, kind: Kind): readonly unknown[] {
  if (kind === 'set') return [...Set.prototype.values.call(value)];
  if (kind !== 'map') return NONE;
  const items: unknown[] = [];
  Map.prototype.forEach.call(value, (item, key) => items.push(key, item));
  return items;
}

function descriptorOf(value: object, key: PropertyKey, kind: Kind): PropertyDescriptor {
  const descriptor = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
  if (kind !== 'error' || key !== 'stack' || 'value' in descriptor) return descriptor;
  // From Node 22 on, `stack` is an accessor that works only on the error that it was made for.
  const { enumerable, configurable } = descriptor;
  return { value: (value as Error).stack, writable: true, enumerable, configurable };
}
