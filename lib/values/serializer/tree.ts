import { UnstorableValueError } from '../unstorable.js';

/**
 * A value on its way to or from MessagePack. Plain data stands for itself. Everything else is an
 * array that begins with a `Tag`, so no MessagePack extension is ever needed.
 */
export type Tree = unknown;

/**
 * Each tag takes one byte, and the numbers are part of the stored format. A `type` is an index into
 * the entry's list of type ids. `properties` repeats `key, enumerable, value`.
 */
export const Tag = {
  Undefined: -32,
  NegativeZero: -31,
  /** `digits` */
  BigInt: -30,
  /** `offset, length`: UTF-16 among the entry's raw bytes. */
  Text: -29,
  /** `index`: an object met before. Both directions count objects in the order they enter them. */
  Reference: -28,
  /** `items`: an array whose first item would read as a tag. */
  Array: -27,
  /** `length, ...properties`: an array with holes or named properties. */
  IrregularArray: -26,
  /** `type, tree`: the object that the tree stands for, with the prototype of the type. */
  Instance: -25,
  /** `...properties`: an object with a property that MessagePack cannot hold. */
  IrregularObject: -24,
  /** `...properties` */
  Error: -23,
  /** `type, encoded` */
  Codec: -22,
  /** `time` */
  Date: -21,
  /** `key, value, key, value...` */
  Map: -20,
  /** `...items` */
  Set: -19,
  /** `source, flags, lastIndex` */
  RegExp: -18,
  /** `href` */
  URL: -17,
  /** `query` */
  URLSearchParams: -16,
  /** `kind, offset, length`: a range of the entry's raw bytes. */
  Binary: -15,
} as const;

export function isTag(item: unknown): item is number {
  return typeof item === 'number' && item <= Tag.Binary && item >= Tag.Undefined;
}

/** The most bytes of one value, before compression and after decompression. */
export const MAX_BYTES = 64 * 1024 * 1024;

/** The most objects that may lie one inside another. */
export const MAX_DEPTH = 500;

/** The most items of one array. Finding its named properties takes a string for every index. */
export const MAX_ITEMS = 2_000_000;

export function checkSize(bytes: number): void {
  if (bytes <= MAX_BYTES) return;
  throw new UnstorableValueError(
    `the value takes more than ${MAX_BYTES / 2 ** 20} MiB. Cache it in smaller parts.`,
  );
}
