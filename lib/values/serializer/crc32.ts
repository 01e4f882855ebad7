import zlib from 'node:zlib';

const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  return crc;
});

/** Gives the results of `zlib.crc32`, which Node has only from 20.15. */
export function portableCrc32(bytes: Uint8Array): number {
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = TABLE[(crc ^ bytes[i]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

export const crc32: (bytes: Uint8Array) => number = zlib.crc32 ?? portableCrc32;

/** The CRC of any bytes followed by their own CRC, so a check needs no view of part of a buffer. */
export const CRC_RESIDUE = 0x2144df1c;
