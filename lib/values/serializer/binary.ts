import { isDeepStrictEqual } from 'node:util';
import { bytesOf } from '../data-type.js';
import { prototypeOf } from '../prototypes.js';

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

/** Whether a view has named properties, or an ArrayBuffer any, or can be resized. */
export function isMoreThanBytes(value: object, kind: string): boolean {
  if (!ArrayBuffer.isView(value)) {
    return Reflect.get(value, 'resizable') === true || Reflect.ownKeys(value).length > 0;
  }
  // Listing a view's keys would list every index. Node's comparison finds just the named ones.
  const bare = BINARIES.get(kind)?.(bytesOf(value));
  return !bare || !isDeepStrictEqual(value, Object.setPrototypeOf(bare, prototypeOf(value)));
}
