import { Packr, Unpackr } from 'msgpackr';
import type { Tree } from './tree.js';

/** The keys of each kind of record in a tree, in order. */
export type Shapes = string[][];

export function pack(tree: Tree): { bytes: Uint8Array; shapes: Shapes } {
  const shapes: Shapes = [];
  const bytes = new Packr({ structures: shapes }).pack(tree);
  return { bytes, shapes };
}

/** Unpacks trees of the same shapes. msgpackr gets faster at each shape as it meets it again. */
export class Unpacker {
  private readonly unpackr: Unpackr;

  constructor(shapes: Shapes) {
    this.unpackr = new Unpackr({ structures: shapes, mapsAsObjects: true });
  }

  unpack(bytes: Buffer, start: number, end: number): Tree {
    if (!isInert(bytes, start, end)) throw new TypeError('The entry is not plain MessagePack');
    if (bytes.length > scratch.length) return this.unpackr.unpack(bytes.subarray(start, end));
    scratch.set(bytes);
    return this.unpackr.unpack((scratchViews[end] ??= scratch.subarray(0, end)), { start });
  }
}

/**
 * msgpackr makes a `DataView` for each buffer that is new to it, which costs more than copying a
 * small entry. Each view ends where the checked bytes do, so nothing beyond them can be read.
 */
const scratch = Buffer.alloc(1024);
const scratchViews = new Array<Buffer | undefined>(scratch.length + 1);

/** The size of each token whose first byte tells it. Zero for the others. */
const SIZES = new Uint8Array(256).fill(1, 0, 0xa0).fill(1, 0xe0);
for (let length = 0; length < 32; length++) SIZES[0xa0 + length] = 1 + length;
SIZES.set([1, 0, 1, 1], 0xc0); // nil, unused, false, true
SIZES.set([9, 2, 3, 5, 0, 2, 3, 5], 0xcb); // float 64, uint 8 to 32, uint 64, int 8 to 32
SIZES.set([3, 5, 3, 5], 0xdc); // the headers of arrays and maps

const STRING_8 = 0xd9;
const STRING_32 = 0xdb;
const EXTENSION_1 = 0xd4;
/** Defines a shape in place. msgpackr handles it without looking at its registry. */
const RECORD_DEFINITION = 0x72;

/**
 * Whether the bytes hold only tokens that `pack` writes. msgpackr has one registry of extensions
 * for the whole process and no way to turn it off, so an extension must not reach it: stored bytes
 * could then call whatever the application has registered.
 */
function isInert(bytes: Buffer, start: number, end: number): boolean {
  let at = start;
  while (at < end) {
    const token = bytes[at];
    const size = SIZES[token];
    if (size > 0) {
      at += size;
    } else if (token >= STRING_8 && token <= STRING_32) {
      const width = 1 << (token - STRING_8);
      at += 1 + width + bytes.readUIntBE(at + 1, width);
    } else if (token === EXTENSION_1 && bytes[at + 1] === RECORD_DEFINITION) {
      at += 3;
    } else {
      return false;
    }
  }
  return at === end;
}
