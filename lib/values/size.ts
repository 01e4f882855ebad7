import { Blob, Buffer } from 'node:buffer';
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import type { DataGraph } from './data-graph.js';
import { type Contents, contentsOf, dataTypeOf, isObject, type Kind } from './data-type.js';
import { UnstorableValueError } from './unstorable.js';
import { WalkLimit } from './walk-limit.js';

// Sizes in V8's heap on a 64-bit machine, as Node builds it: without pointer compression.
export const WORD = 8;
export const OBJECT = 3 * WORD;
export const ARRAY = 6 * WORD;
const BOXED_NUMBER = 2 * WORD;
const STRING = 2 * WORD;
const DATE = 14 * WORD;
const TABLE = 18 * WORD;
const BUFFER = 24 * WORD;
/** For an object that cannot be read, such as a socket, which the application holds anyway. */
const SHARED = 8 * WORD;
/** An object with more properties than this is taken for a hash table that owns its keys. */
const MAX_FIELDS = 64;

/**
 * About how many bytes a value keeps alive. The answer is `Infinity` as soon as it is above `max`,
 * or if the value is too large to walk. What is in `graph` is not read again.
 */
export function estimateSize(value: unknown, max = Infinity, graph?: DataGraph): number {
  const meter = new SizeMeter(max);
  if (graph?.has(value)) meter.addGraph(graph);
  else meter.add(value);
  return meter.total();
}

/** Adds up sizes. Another walk can feed it the objects that it has read, so none is read twice. */
export class SizeMeter {
  bytes = 0;
  /** The objects that `total` has yet to read. */
  private objects: Set<object> | undefined;

  private graph: DataGraph | undefined;

  constructor(private readonly max: number) {}

  get isAboveMax(): boolean {
    return this.bytes > this.max;
  }

  /** Counts a primitive at once, and an object with all that it holds in `total`. */
  add(value: unknown): void {
    if (!isObject(value)) this.bytes += primitiveSize(value);
    else if (!this.graph?.has(value)) (this.objects ??= new Set()).add(value);
  }

  /** Counts the values of an object's properties. */
  addFields({ descriptors }: Contents): void {
    for (let i = 0; i < descriptors.length; i++) this.add(descriptors[i].value);
  }

  /** Counts objects that another walk has read. */
  addGraph(graph: DataGraph): void {
    this.graph = graph;
    for (const node of graph.values()) this.readData(node.value, node.type.kind, node);
  }

  total(): number {
    if (this.objects) this.readAll(this.objects);
    return this.isAboveMax ? Infinity : this.bytes;
  }

  private readAll(objects: ReadonlySet<object>): void {
    const limit = new WalkLimit();
    // Iterating a Set reaches the members added meanwhile, each once.
    for (const object of objects) {
      try {
        this.read(object, limit);
      } catch (error) {
        // Any other error means that it refuses to be read, as a revoked proxy does.
        this.bytes += error instanceof UnstorableValueError ? Infinity : SHARED;
      }
      if (this.isAboveMax || this.bytes === Infinity) return;
    }
  }

  private read(value: object, limit: WalkLimit): void {
    const kind = dataTypeOf(value)?.kind;
    if (kind === undefined) this.readOpaque(value, limit);
    else this.readData(value, kind, contentsOf(value, kind, limit));
  }

  /** A view keeps all of its buffer alive. */
  private readView(view: ArrayBufferView): void {
    this.bytes += BUFFER / 2;
    this.add(view.buffer);
  }

  private readData(value: object, kind: Kind, contents: Contents): void {
    if (kind === 'bytes' && isViewOfOwnBuffer(value)) {
      this.readView(value);
      return;
    }
    this.bytes += shallowSize(value, kind, contents);
    if (!holdsOnlyNumbers(kind, contents)) for (const item of contents.items) this.add(item);
    this.addFields(contents);
  }

  /** Measures what can be seen of an object that is not data, such as its public fields. */
  private readOpaque(value: object, limit: WalkLimit): void {
    this.bytes += SHARED;
    if (types.isProxy(value)) {
      if (!Array.isArray(value)) return;
      limit.expect(value.length);
      this.add(Array.from(value));
    } else if (value instanceof Blob) this.bytes += value.size;
    else if (types.isSharedArrayBuffer(value)) this.bytes += value.byteLength;
    else if (ArrayBuffer.isView(value)) this.readView(value);
    else if (!(value instanceof EventEmitter))
      this.readData(value, 'object', contentsOf(value, 'object', limit));
  }
}

/** The size of an object without the values that it holds. */
export function shallowSize(value: object, kind: Kind, { items, keys }: Contents): number {
  let bytes = keys.length * WORD;
  if (keys.length > MAX_FIELDS) for (const key of keys) bytes += 8 * WORD + primitiveSize(key);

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
      return BUFFER / 2 + (value as ArrayBuffer).byteLength;
    case 'regexp':
    case 'url':
    case 'query':
      return bytes + TABLE + primitiveSize((value as URL).toString());
  }
}

/** An array of numbers alone holds them unboxed, so they take no room of their own. */
export function holdsOnlyNumbers(kind: Kind, { items }: Contents): boolean {
  if (kind !== 'array') return false;
  for (const item of items) if (typeof item !== 'number') return false;
  return true;
}

/** Node cuts small Buffers from a shared pool, so only such a Buffer's own bytes count. */
function isViewOfOwnBuffer(value: object): value is ArrayBufferView {
  return ArrayBuffer.isView(value) && value.buffer.byteLength !== Buffer.poolSize;
}

/** Up to this length, wide characters add two words at most, which is not worth looking for. */
const MAX_UNCHECKED_LENGTH = 12;
const WIDE_CHARACTER = /[\u0100-\uffff]/;

export function primitiveSize(value: unknown): number {
  if (typeof value === 'string') {
    const bytesPerChar = value.length > MAX_UNCHECKED_LENGTH && WIDE_CHARACTER.test(value) ? 2 : 1;
    // Rounded up to whole words.
    return STRING + ((value.length * bytesPerChar + 7) & ~7);
  }
  if (typeof value === 'number') return value === (value | 0) ? 0 : BOXED_NUMBER;
  if (typeof value !== 'bigint') return 0;
  return BOXED_NUMBER + Math.ceil(value.toString(16).length / 16) * WORD;
}
