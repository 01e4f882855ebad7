import { types } from 'node:util';
import { copyBytes, type Payload } from './envelope.js';
import { LayoutReader, packLayout } from './layouts.js';
import { pack } from './messagepack.js';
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
    // Ambiguous types are reported when they are refused, with another remedy.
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
