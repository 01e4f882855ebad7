import { types } from 'node:util';
import { asConstant } from '../../values/constants.js';
import { WalkLimit } from '../../values/walk-limit.js';

/*
 * A value's JSON shape lists, in order, everything in the value that JSON can show. Comparing a
 * value with a shape tells whether it still gives the same JSON, in a fraction of the time of
 * serialising it.
 */

const OBJECT = Symbol('object');
const ARRAY = Symbol('array');
const DATE = Symbol('date');
const END = Symbol('end');

/** A value with code of its own, such as a `toJSON`, has no shape. Nor has one too large to walk. */
export function jsonShapeOf(value: object): readonly unknown[] | undefined {
  const shape: unknown[] = [];
  const limit = new WalkLimit();
  const add = (item: unknown): boolean => {
    if (typeof item !== 'object' || item === null) {
      shape.push(item);
      return typeof item !== 'function';
    }
    if (isPlainDate(item)) return shape.push(DATE, item.getTime()) > 0;
    if ('toJSON' in item || types.isBoxedPrimitive(item)) return false;
    if (Array.isArray(item)) {
      limit.count(item.length);
      shape.push(ARRAY, item.length);
      return Array.from(item).every(add);
    }
    limit.count(Object.keys(item).length);
    shape.push(OBJECT);
    for (const key in item) {
      shape.push(key);
      if (!Object.hasOwn(item, key) || !add(item[key as keyof object])) return false;
    }
    return shape.push(END) > 0;
  };
  try {
    return add(value) ? asConstant(shape) : undefined;
  } catch {
    return undefined;
  }
}

export function hasJsonShape(value: unknown, shape: readonly unknown[]): boolean {
  return compare(value, shape, 0) === shape.length;
}

/** Returns where the item ends in the shape, or -1 if it differs. */
function compare(item: unknown, shape: readonly unknown[], start: number): number {
  const expected = shape[start];
  if (typeof item !== 'object' || item === null) return Object.is(item, expected) ? start + 1 : -1;
  if (expected === DATE)
    return isPlainDate(item) && item.getTime() === shape[start + 1] ? start + 2 : -1;
  if ((item as { toJSON?: unknown }).toJSON !== undefined) return -1;

  let at = start + 1;
  if (Array.isArray(item)) {
    if (expected !== ARRAY || shape[at++] !== item.length) return -1;
    for (let index = 0; index < item.length && at >= 0; index++)
      at = compare(item[index], shape, at);
    return at;
  }
  if (expected !== OBJECT) return -1;
  for (const key in item) {
    if (shape[at] !== key) return -1;
    const field: unknown = item[key as keyof object];
    at = field === shape[at + 1] ? at + 2 : compare(field, shape, at + 1);
    if (at < 0) return -1;
  }
  return shape[at] === END ? at + 1 : -1;
}

function isPlainDate(item: object): item is Date {
  return (item as Partial<Date>).toJSON === Date.prototype.toJSON && types.isDate(item);
}
