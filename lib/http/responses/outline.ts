import { types } from 'node:util';

/*
 * An outline lists everything in a value that JSON can show, in order. Checking a value against it
 * takes a fraction of the time of serialising it, and tells whether it still gives the same JSON.
 */

const OBJECT = Symbol('object');
const ARRAY = Symbol('array');
const DATE = Symbol('date');
const END = Symbol('end');

/** There is none for a value that has code of its own in it, such as a `toJSON`. It has no cycle. */
export function outlineOf(value: object): readonly unknown[] | undefined {
  const outline: unknown[] = [];
  const add = (item: unknown): boolean => {
    if (typeof item !== 'object' || item === null) {
      outline.push(item);
      return typeof item !== 'function';
    }
    if (isPlainDate(item)) return outline.push(DATE, item.getTime()) > 0;
    if ('toJSON' in item || types.isBoxedPrimitive(item)) return false;
    if (Array.isArray(item)) {
      outline.push(ARRAY, item.length);
      return Array.from(item).every(add);
    }
    outline.push(OBJECT);
    for (const key in item) {
      outline.push(key);
      if (!Object.hasOwn(item, key) || !add(item[key as keyof object])) return false;
    }
    return outline.push(END) > 0;
  };
  // Frozen, so that a memory store shares it instead of copying it.
  return add(value) ? Object.freeze(outline) : undefined;
}

export function fits(value: unknown, outline: readonly unknown[]): boolean {
  return follow(value, outline, 0) === outline.length;
}

/** Returns where the item ends in the outline, or -1 if it differs. */
function follow(item: unknown, outline: readonly unknown[], start: number): number {
  const mark = outline[start];
  if (typeof item !== 'object' || item === null) return Object.is(item, mark) ? start + 1 : -1;
  if (mark === DATE)
    return isPlainDate(item) && item.getTime() === outline[start + 1] ? start + 2 : -1;
  if ((item as { toJSON?: unknown }).toJSON !== undefined) return -1;

  let at = start + 1;
  if (Array.isArray(item)) {
    if (mark !== ARRAY || outline[at++] !== item.length) return -1;
    for (let index = 0; index < item.length && at >= 0; index++)
      at = follow(item[index], outline, at);
    return at;
  }
  if (mark !== OBJECT) return -1;
  for (const key in item) {
    if (outline[at] !== key) return -1;
    const field: unknown = item[key as keyof object];
    at = field === outline[at + 1] ? at + 2 : follow(field, outline, at + 1);
    if (at < 0) return -1;
  }
  return outline[at] === END ? at + 1 : -1;
}

function isPlainDate(item: object): item is Date {
  return (item as Partial<Date>).toJSON === Date.prototype.toJSON && types.isDate(item);
}
