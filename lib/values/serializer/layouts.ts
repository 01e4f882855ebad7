import { pack, type Shapes, Unpacker } from './messagepack.js';

/** What the entries of a cache mostly have in common, and so is worth reading only once. */
export interface Layout {
  readonly tagged: boolean;
  readonly typeIds: readonly string[];
  readonly unpacker: Unpacker;
}

/** The most layouts that one cache remembers, and the size of the largest. */
const MAX_LAYOUTS = 64;
const LARGEST_LAYOUT = 8192;

const layoutUnpacker = new Unpacker([]);

export function packLayout(
  tagged: boolean,
  typeIds: readonly string[],
  shapes: Shapes,
): Uint8Array {
  return pack([tagged, typeIds, shapes]).bytes;
}

/** Reads layouts, and recognises by their bytes the ones that it has read lately. */
export class LayoutReader {
  private readonly known = new Map<string, KnownLayout>();
  private last: KnownLayout | undefined;

  read(bytes: Buffer, start: number, end: number): Layout {
    if (this.last && isRange(this.last.bytes, bytes, start, end)) return this.last.layout;
    if (end - start > LARGEST_LAYOUT) return unpackLayout(bytes, start, end);

    const text = bytes.toString('latin1', start, end);
    let known = this.known.get(text);
    if (!known) {
      const layout = unpackLayout(bytes, start, end);
      known = { layout, bytes: new Uint8Array(bytes.subarray(start, end)) };
      if (this.known.size >= MAX_LAYOUTS) this.known.clear();
      this.known.set(text, known);
    }
    this.last = known;
    return known.layout;
  }
}

interface KnownLayout {
  readonly bytes: Uint8Array;
  readonly layout: Layout;
}

function unpackLayout(bytes: Buffer, start: number, end: number): Layout {
  const [tagged, typeIds, shapes] = layoutUnpacker.unpack(bytes, start, end) as unknown[];
  // msgpackr trusts the shapes that it is given, and looks for more than keys on them.
  if (!isStrings(typeIds) || !Array.isArray(shapes) || !shapes.every(isStrings)) {
    throw new TypeError('The entry has no valid layout');
  }
  return { tagged: tagged === true, typeIds, unpacker: new Unpacker(shapes) };
}

function isStrings(list: unknown): list is string[] {
  return Array.isArray(list) && list.every((item) => typeof item === 'string');
}

/** At these sizes a loop is faster than the call into `Buffer.compare`. */
function isRange(expected: Uint8Array, bytes: Buffer, start: number, end: number): boolean {
  if (expected.length !== end - start) return false;
  for (let i = 0; i < expected.length; i++) if (expected[i] !== bytes[start + i]) return false;
  return true;
}
