import { isDeepStrictEqual } from 'node:util';

export const ERRORS = [
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];

const VIEWS = [
  DataView,
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

type View = new (memory: ArrayBufferLike, offset: number, length?: number) => ArrayBufferView;
type MakeBinary = (bytes: Uint8Array) => object;

/** For each kind of binary value, how to make one on the memory of some bytes. */
export const BINARIES: ReadonlyMap<unknown, MakeBinary> = new Map<string, MakeBinary>([
  ['Buffer', (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)],
  ['ArrayBuffer', (bytes) => bytes.buffer],
  ...VIEWS.map((view): [string, MakeBinary] => {
    const width = 'BYTES_PER_ELEMENT' in view ? view.BYTES_PER_ELEMENT : 1;
    return [
      view.name,
      (bytes) => new (view as View)(bytes.buffer, bytes.byteOffset, bytes.length / width),
    ];
  }),
]);

/** Node writes these in JavaScript, so their source does not give them away. */
const names = new WeakMap<object, string | undefined>([
  [Buffer.prototype, 'Buffer'],
  [URL.prototype, 'URL'],
  [URLSearchParams.prototype, 'URLSearchParams'],
]);

/** The class that a prototype belongs to. `Object.create(defaults)` has none. */
export function classOf(prototype: object): NewableFunction | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof type === 'function' && type.prototype === prototype ? type : undefined;
}

/** The name of the built-in class with this prototype, in any realm: Jest runs tests in another. */
export function builtInName(prototype: object): string | undefined {
  if (prototype === Object.prototype) return 'Object';
  if (!names.has(prototype)) {
    const type = classOf(prototype);
    const native = type && /\{\s*\[native code]\s*}$/.test(Function.prototype.toString.call(type));
    names.set(prototype, native ? type.name : undefined);
  }
  return names.get(prototype);
}

/** The bytes of a binary value, or `undefined` if it is more than its bytes. */
export function bytesOf(value: object, kind: string): Uint8Array | undefined {
  if (!ArrayBuffer.isView(value)) {
    const memory = value as ArrayBuffer & { resizable?: boolean };
    return memory.resizable || Reflect.ownKeys(memory).length ? undefined : new Uint8Array(memory);
  }
  const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  // Listing a view's keys would list every index. Node's comparison finds just the named ones.
  const bare: unknown = Object.setPrototypeOf(
    BINARIES.get(kind)?.(bytes),
    Object.getPrototypeOf(value) as object,
  );
  return isDeepStrictEqual(value, bare) ? bytes : undefined;
}
