import zlib from 'node:zlib';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { Cipher } from './cipher.js';
import type { SerializerOptions } from './options.js';
import { checkSize, MAX_BYTES } from './tree.js';

/** No UTF-8 text and no MessagePack value begins with this byte. */
const MAGIC = 0xc1;
const VERSION = 1;
const HEADER_BYTES = 3;
const CRC_BYTES = 4;

const COMPRESSED = 1;
const ENCRYPTED = 2;
const CUSTOM = 4;
/** The payload is a load's error. To a release that does not know this flag, the entry is a miss. */
const ERROR = 8;

const DEFAULT_COMPRESS_ABOVE = 1024;

/** A range of a buffer. It is cheaper to make than a `subarray`, which matters on a small hit. */
export interface Payload {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/**
 * What surrounds a serialized value: `magic, version, flags, payload, CRC-32 of all before it`.
 * The payload is compressed first and encrypted second.
 */
export class Envelope {
  private readonly cipher: Cipher | undefined;
  private readonly compressAbove: number;
  /** The flags that an entry must have. Compression is free to differ. */
  private readonly flags: number;

  constructor(
    { serializer, compress, secret }: SerializerOptions,
    holds: 'value' | 'error' = 'value',
  ) {
    this.cipher = secret === undefined ? undefined : Cipher.for(secret);
    const content = holds === 'error' ? ERROR : serializer ? CUSTOM : 0;
    this.flags = (this.cipher ? ENCRYPTED : 0) | content;
    if (typeof compress === 'object') this.compressAbove = compress.above;
    else this.compressAbove = compress ? DEFAULT_COMPRESS_ABOVE : Infinity;
  }

  seal(parts: readonly Uint8Array[], binding: string): Buffer {
    const size = sizeOf(parts);
    checkSize(size);
    const compressed = size > this.compressAbove ? deflate(parts, size) : undefined;
    const header = Uint8Array.of(MAGIC, VERSION, this.flags | (compressed ? COMPRESSED : 0));
    const plain = compressed ?? parts;
    return withChecksum([header, ...(this.cipher?.encrypt(plain, header, binding) ?? plain)]);
  }

  /** Returns `undefined`, or throws, when the bytes are not an intact entry for these options. */
  open(bytes: Buffer, binding: string): Payload | undefined {
    const end = bytes.length - CRC_BYTES;
    const flags = bytes[2];
    if (end < HEADER_BYTES || bytes[0] !== MAGIC || bytes[1] !== VERSION) return undefined;
    if ((flags & ~COMPRESSED) !== this.flags || crc32(bytes) !== CRC_RESIDUE) return undefined;
    if (!(flags & (COMPRESSED | ENCRYPTED))) return { bytes, start: HEADER_BYTES, end };

    let body = bytes.subarray(HEADER_BYTES, end);
    if (this.cipher) body = this.cipher.decrypt(body, bytes.subarray(0, HEADER_BYTES), binding);
    if (flags & COMPRESSED) body = inflateRawSync(body, { maxOutputLength: MAX_BYTES });
    return { bytes: body, start: 0, end: body.length };
  }
}

/** A copy that is outside Node's buffer pool, so even its `.buffer` shows nobody else's bytes. */
export function copyBytes({ bytes, start, end }: Payload): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  if (bytes.copy(copy, 0, start, end) !== copy.length) throw new RangeError('Bytes are missing');
  return copy;
}

function sizeOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((size, part) => size + part.length, 0);
}

/** `undefined` when compression saves nothing. It blocks the event loop, hence the fastest level. */
function deflate(parts: readonly Uint8Array[], size: number): Uint8Array[] | undefined {
  const compressed = deflateRawSync(Buffer.concat(parts, size), { level: 1 });
  return compressed.length < size ? [compressed] : undefined;
}

function withChecksum(parts: readonly Uint8Array[]): Buffer {
  const bytes = Buffer.allocUnsafeSlow(sizeOf(parts) + CRC_BYTES);
  let end = 0;
  for (const part of parts) {
    bytes.set(part, end);
    end += part.length;
  }
  bytes.writeUInt32LE(crc32(bytes.subarray(0, end)), end);
  return bytes;
}

/** Below this, the call into zlib costs more than it saves. */
const MIN_NATIVE_BYTES = 192;

/** Eight tables of 256: the CRC of a byte followed by none to seven zeros ("slicing by 8"). */
const TABLES = Int32Array.from({ length: 8 * 256 }, (_, index) => {
  let crc = index & 0xff;
  for (let bits = 8 * ((index >> 8) + 1); bits > 0; bits--) {
    crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  }
  return crc;
});

/** Gives the results of `zlib.crc32`, which Node has only from 20.15. */
export function portableCrc32(bytes: Uint8Array): number {
  const { length } = bytes;
  let crc = -1;
  let i = 0;
  for (; i + 8 <= length; i += 8) {
    crc =
      TABLES[0x700 + ((crc & 0xff) ^ bytes[i])] ^
      TABLES[0x600 + (((crc >>> 8) & 0xff) ^ bytes[i + 1])] ^
      TABLES[0x500 + (((crc >>> 16) & 0xff) ^ bytes[i + 2])] ^
      TABLES[0x400 + ((crc >>> 24) ^ bytes[i + 3])] ^
      TABLES[0x300 + bytes[i + 4]] ^
      TABLES[0x200 + bytes[i + 5]] ^
      TABLES[0x100 + bytes[i + 6]] ^
      TABLES[bytes[i + 7]];
  }
  for (; i < length; i++) crc = TABLES[(crc & 0xff) ^ bytes[i]] ^ (crc >>> 8);
  return ~crc >>> 0;
}

const nativeCrc32 = (zlib as Partial<typeof zlib>).crc32 ?? portableCrc32;

export function crc32(bytes: Uint8Array): number {
  return bytes.length < MIN_NATIVE_BYTES ? portableCrc32(bytes) : nativeCrc32(bytes);
}

/** The CRC of any bytes followed by their own CRC, so a check needs no view of part of a buffer. */
const CRC_RESIDUE = 0x2144df1c;
