import { Socket } from 'node:net';
import { types } from 'node:util';
import { type DataType, dataTypeOf, isObject, itemCountOf, itemsOf } from './data-type.js';
import { chainOf, namesOwnClass, ownValue, typeName } from './prototypes.js';
import { UnstorableValueError } from './unstorable.js';
import { WalkLimit } from './walk-limit.js';

/**
 * The name of the type, if the value is or holds something that can be read only once: an iterator,
 * a readable stream or a fetch `Response`. It does not look inside sockets or deep inside clients,
 * and it gives up on a value that is too large to walk, which is never stored anyway.
 */
export function readOnce(value: unknown): string | undefined {
  if (!isObject(value)) return undefined;
  if (isReadOnce(value)) return typeName(value);
  try {
    return readOnceInside(value, new WalkLimit());
  } catch (error) {
    if (error instanceof UnstorableValueError) return undefined;
    throw error;
  }
}

function readOnceInside(value: object, limit: WalkLimit): string | undefined {
  // Most rows hold no other object to look into, and so need no record of what was seen.
  let seen: Set<object> | undefined;
  const pending = [value];

  for (let holder = pending.pop(); holder !== undefined; holder = pending.pop()) {
    const type = dataTypeOf(holder);
    if (type === undefined) continue;
    limit.expect(itemCountOf(holder, type.kind));
    const held = heldBy(holder, type);
    limit.count(held.length);
    // Of a client, only the direct fields are checked. A StreamableFile has its stream in one of those.
    const isClient = type.builtIn === undefined && held.some((item) => typeof item === 'function');
    for (const item of held) {
      if (!isObject(item) || seen?.has(item)) continue;
      if (isReadOnce(item)) return typeName(item);
      if (isClient || types.isDate(item)) continue;
      (seen ??= new Set([value])).add(item);
      pending.push(item);
    }
  }
  return undefined;
}

function heldBy(holder: object, { kind }: DataType): readonly unknown[] {
  if (kind === 'array') return Object.values(holder);
  if (kind === 'bytes') return [];
  if (kind === 'map' || kind === 'set') return itemsOf(holder, kind);
  const held: unknown[] = [];
  for (const key of Object.keys(holder)) {
    const item: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
    if ((isObject(item) || typeof item === 'function') && !namesOwnClass(holder, key, item))
      held.push(item);
  }
  return held;
}

/** Whether this very object, apart from what it holds, can be read only once. */
export function isReadOnce(value: object): boolean {
  // A proxy of a client or a mock answers to every name.
  if (types.isProxy(value)) return false;
  if ('next' in value && (Symbol.iterator in value || Symbol.asyncIterator in value)) {
    if (hasMethod(value, 'next')) return true;
  }
  // A socket is a connection, which is there to be shared.
  if ('pipe' in value) return hasMethod(value, 'read') && !(value instanceof Socket);
  if ('getReader' in value) return hasMethod(value, 'getReader');
  return 'bodyUsed' in value && 'status' in value && hasMethod(value, 'arrayBuffer');
}

function hasMethod(value: object, name: string): boolean {
  return chainOf(value).some((link) => typeof ownValue(link, name) === 'function');
}
