import { Blob, Buffer } from 'node:buffer';
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { contentsOf, type DataType, dataTypeOf, isObject } from './data-type.js';
import { Snapshot } from './snapshot.js';

// Sizes in V8's heap on a 64-bit machine, as Node builds it: without pointer compression.
const WORD = 8;
const OBJECT = 3 * WORD;
const ARRAY = 6 * WORD;
const BOXED_NUMBER = 2 * WORD;
const STRING = 2 * WORD;
const DATE = 14 * WORD;
const TABLE = 18 * WORD;
const BUFFER = 24 * WORD;
/** For an object that cannot be read, such as a socket, which the application holds anyway. */
const SHARED = 8 * WORD;
/** An object with more properties than this is taken for a hash table that owns its keys. */
const MAX_FIELDS = 64;

/** About how many bytes a value, or a snapshot of one, keeps alive. */
export function estimateSize(value: unknown): number {
  if (!isObject(value)) return primitiveSize(value);
  const objects = new Set<object>();
  const add = (item: unknown): number => {
    if (!isObject(item)) return primitiveSize(item);
    objects.add(item);
    return 0;
  };
  let bytes =
    !types.isProxy(value) && value instanceof Snapshot ? planSize(value, add) : add(value);
  // Iterating a Set reaches the members added meanwhile, each once.
  for (const object of objects) {
    try {
      const type = dataTypeOf(object);
      bytes += type ? dataSize(object, type, add) : opaqueSize(object, add);
    } catch {
      // It refuses to be read, as a revoked proxy does.
      bytes += SHARED;
    }
  }
  return bytes;
}

/** Returns the size of a primitive. For an object it returns 0, and queues it to be measured later. */
type Add = (item: unknown) => number;

function planSize({ shells, links, fillings }: Snapshot, add: Add): number {
  let bytes = OBJECT + 4 * WORD + 2 * ARRAY + (shells.length * 6 + links.length * 7) * WORD;
  for (const { template } of shells) bytes += add(template);
  for (const { items, descriptors } of fillings) {
    bytes += OBJECT + (7 + descriptors.length) * WORD + ARRAY + add(items) + add(descriptors);
  }
  return bytes;
}

function dataSize(value: object, { kind }: DataType, add: Add): number {
  const { items, keys, descriptors } = contentsOf(value, kind);
  let bytes = 0;
  // An array of numbers alone holds them unboxed.
  if (kind !== 'array' || items.some((item) => typeof item !== 'number')) {
    for (const item of items) bytes += add(item);
  }
  for (const descriptor of descriptors) bytes += WORD + add(descriptor.value);
  if (keys.length > MAX_FIELDS) for (const key of keys) bytes += 8 * WORD + add(key);

  switch (kind) {
    case 'object':
    case 'error':
      return bytes + OBJECT + (keys.length > 4 ? 2 * WORD : (4 - keys.length) * WORD);
    case 'array':
      return bytes + ARRAY + items.length * WORD;
    case 'map':
      return bytes + TABLE + items.length * 2.5 * WORD;
    case 'set':
      return bytes + TABLE + items.length * 4 * WORD;
    case 'date':
      return bytes + DATE;
    case 'bytes':
      // A view keeps all of its buffer alive.
      return ArrayBuffer.isView(value) && !isPooled(value)
        ? BUFFER / 2 + add(value.buffer)
        : BUFFER / 2 + (value as ArrayBuffer).byteLength;
    case 'regexp':
    case 'url':
    case 'query':
      return bytes + TABLE + primitiveSize((value as URL).toString());
  }
}

/** Node cuts small Buffers from a shared pool, so only a Buffer's own bytes count towards its size. */
function isPooled(view: ArrayBufferView): boolean {
  return view.buffer.byteLength === Buffer.poolSize;
}

/** Measures what can be seen of an object that is not data, such as its public fields. */
function opaqueSize(value: object, add: Add): number {
  if (types.isProxy(value)) return Array.isArray(value) ? add(Array.from(value)) + SHARED : SHARED;
  if (value instanceof Blob) return SHARED + value.size;
  if (value instanceof EventEmitter) return SHARED;
  return SHARED + dataSize(value, { kind: 'object', prototype: null }, add);
}

function primitiveSize(value: unknown): number {
  switch (typeof value) {
    case 'string': {
      const bytesPerChar = /[\u0100-\uffff]/.test(value) ? 2 : 1;
      return STRING + Math.ceil((value.length * bytesPerChar) / WORD) * WORD;
    }
    case 'number':
      return value === (value | 0) ? 0 : BOXED_NUMBER;
    case 'bigint':
      return BOXED_NUMBER + Math.ceil(value.toString(16).length / 16) * WORD;
    default:
      return 0;
  }
}
