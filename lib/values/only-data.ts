import { itemsOf } from './contents.js';
import { type DataType, dataTypeOf, isObject } from './data-type.js';
import { isImmutable, libraryTypeOfInstance } from './libraries.js';
import { namesOwnClass, ownKeysOf } from './prototypes.js';
import { isReadOnce } from './read-once.js';

/**
 * Whether a value holds nothing but ordinary data, as nearly every result does. Every miss runs this
 * walk, so it only looks for a reason to look closer: a function, a getter, an iterator, an object
 * that cannot be copied, or one of a library that has its own rule.
 */
export function isOnlyData(root: object): boolean {
  const pending = [root];
  // Most rows hold no other object to look into, and so need no record of what was seen.
  let seen: Set<object> | undefined;

  /** Queues an object. Returns false for a function. */
  const add = (item: unknown): boolean => {
    if (!isObject(item)) return typeof item !== 'function';
    if (isLeaf(dataTypeOf(item)) || seen?.has(item)) return true;
    (seen ??= new Set([root])).add(item);
    pending.push(item);
    return true;
  };

  for (let value = pending.pop(); value !== undefined; value = pending.pop()) {
    const type = dataTypeOf(value);
    if (type === undefined) {
      if (isImmutable(value)) continue;
      return false;
    }
    if (isLeaf(type)) continue;
    if (type.builtIn === undefined) {
      if (libraryTypeOfInstance(value) || isReadOnce(value)) return false;
    }
    if (type.kind === 'array') {
      if (Object.values(value).every(add)) continue;
      return false;
    }
    if (!itemsOf(value, type.kind).every(add)) return false;
    for (const key of ownKeysOf(value)) {
      const own = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
      // From Node 22 on, the stack of an error is a getter.
      if (own.writable === undefined && !(type.kind === 'error' && key === 'stack')) return false;
      if (!add(own.value) && !namesOwnClass(value, key, own.value)) return false;
    }
  }
  return true;
}

function isLeaf(type: DataType | undefined): boolean {
  return type?.builtIn !== undefined && (type.kind === 'date' || type.kind === 'bytes');
}
