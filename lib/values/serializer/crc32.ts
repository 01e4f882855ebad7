import zlib from 'node:zlib';

/** Below this, the call into zlib costs more than it saves. */
const LEAST_NATIVE_BYTES = 192;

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
  return bytes.length < LEAST_NATIVE_BYTES ? portableCrc32(bytes) : nativeCrc32(bytes);
}

/** The CRC of any bytes followed by their own CRC, so a check needs no view of part of a buffer. */
export const CRC_RESIDUE = 0x2144df1c;
