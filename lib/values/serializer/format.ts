import { types } from 'node:util';
import { copyBytes, type Payload } from './envelope.js';
import { pack, type Shapes, Unpacker } from './messagepack.js';
import type { Serializer } from './options.js';
import { TreeReader } from './tree-reader.js';
import { TreeWriter } from './tree-writer.js';
import type { StoredType, TypeRegistry } from './type-registry.js';

/** How a value is written inside the envelope. Both directions may throw. */
export interface Format {
  /** The parts may alias the value or a shared buffer, so the caller copies them at once. */
  write(value: unknown): Uint8Array[];
  read(payload: Payload): { value: unknown } | undefined;
}

const SIZES_BYTES = 8;

/**
 * The built-in format: `size of layout, size of tree, layout, tree, raw bytes`. The contents of
 * Buffers stay outside MessagePack, so each direction copies them just once.
 */
export class ExactFormat implements Format {
  private readonly layouts = new LayoutReader();

  constructor(
    private readonly registry: TypeRegistry,
    private readonly onUnknownTypes: (ids: readonly string[]) => void,
  ) {}

  write(value: unknown): Uint8Array[] {
    const writer = new TreeWriter(this.registry);
    const tree = pack(writer.write(value));
    const layout = packLayout(writer.tagged, writer.typeIds, tree.shapes);
    const sizes = Buffer.allocUnsafe(SIZES_BYTES);
    sizes.writeUInt32LE(layout.length, 0);
    sizes.writeUInt32LE(tree.bytes.length, 4);
    return [sizes, layout, tree.bytes, ...writer.raw];
  }

  read({ bytes, start, end }: Payload): { value: unknown } | undefined {
    const treeStart = start + SIZES_BYTES + bytes.readUInt32LE(start);
    const treeEnd = treeStart + bytes.readUInt32LE(start + 4);
    if (treeEnd > end) return undefined;
    const { tagged, typeIds, unpacker } = this.layouts.read(bytes, start + SIZES_BYTES, treeStart);
    if (!tagged) return { value: unpacker.unpack(bytes, treeStart, treeEnd) };

    const found = this.findTypes(typeIds);
    if (!found) return undefined;
    const reader = new TreeReader(found, { bytes, start: treeEnd, end });
    return { value: reader.read(unpacker.unpack(bytes, treeStart, treeEnd)) };
  }

  private findTypes(ids: readonly string[]): StoredType[] | undefined {
    const found = ids.map((id) => this.registry.find(id));
    if (found.every((type) => type !== undefined)) return found;
    // An id that two classes share is left out here. Storing such a class has its own warning.
    const unknown = ids.filter((id, index) => !found[index] && !this.registry.isAmbiguous(id));
    if (unknown.length > 0) this.onUnknownTypes(unknown);
    return undefined;
  }
}

export function customFormat(serializer: Serializer): Format {
  return {
    write(value) {
      const output: unknown = serializer.serialize(value);
      if (types.isUint8Array(output)) return [output];
      if (typeof output === 'string' && output.isWellFormed()) return [Buffer.from(output)];
      throw new TypeError('serialize() must return a Uint8Array or a well-formed string');
    },
    read: (payload) => ({ value: serializer.deserialize(copyBytes(payload)) }),
  };
}

/**
 * The type ids and record shapes of an entry. Most entries of a cache have the same, so they are
 * cached.
 */
export interface Layout {
  readonly tagged: boolean;
  readonly typeIds: readonly string[];
  readonly unpacker: Unpacker;
}

/** The most layouts that one cache remembers, and the size of the largest. */
const MAX_LAYOUTS = 64;
const MAX_LAYOUT_BYTES = 8192;

const layoutUnpacker = new Unpacker([]);

function packLayout(tagged: boolean, typeIds: readonly string[], shapes: Shapes): Uint8Array {
  return pack([tagged, typeIds, shapes]).bytes;
}

/** Reads layouts, and recognises by their bytes the ones that it has read lately. */
class LayoutReader {
  private readonly known = new Map<string, KnownLayout>();
  private last: KnownLayout | undefined;

  read(bytes: Buffer, start: number, end: number): Layout {
    if (this.last && isRange(this.last.bytes, bytes, start, end)) return this.last.layout;
    if (end - start > MAX_LAYOUT_BYTES) return unpackLayout(bytes, start, end);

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
