import { createHash } from 'node:crypto';

/*
 * A record: "NCR", the format's version, when it expires (a double), the length of the header
 * (32 bits), the header as JSON, the body, and a checksum. The checksum covers the record's id too,
 * so a record that was copied or renamed is not mistaken for another.
 */
const MAGIC = Buffer.from('NCR\x01', 'latin1');
const EXPIRY_AT = MAGIC.length;
const LENGTH_AT = EXPIRY_AT + 8;
const CHECKSUM_BYTES = 16;

/** How much of a record `expiryOf` needs. */
export const PREFIX_BYTES = LENGTH_AT + 4;

export interface StoredRecord<Header> {
  readonly header: Header;
  readonly body?: Buffer;
  /** A time on the wall clock. Default: never. */
  readonly expiresAt?: number;
}

export function encodeRecord(id: string, record: StoredRecord<unknown>): Buffer {
  const header = Buffer.from(JSON.stringify(record.header));
  const prefix = Buffer.alloc(PREFIX_BYTES);
  MAGIC.copy(prefix);
  prefix.writeDoubleBE(record.expiresAt ?? Infinity, EXPIRY_AT);
  prefix.writeUInt32BE(header.length, LENGTH_AT);
  const parts = record.body ? [prefix, header, record.body] : [prefix, header];
  return Buffer.concat([...parts, checksum(id, parts)]);
}

/** Returns `undefined` for bytes that `encodeRecord` did not make for this id. */
export function decodeRecord<Header>(
  id: string,
  bytes: Buffer,
): Required<StoredRecord<Header>> | undefined {
  const content = bytes.subarray(0, -CHECKSUM_BYTES);
  const expiresAt = expiryOf(content);
  if (expiresAt === undefined) return undefined;
  if (!checksum(id, [content]).equals(bytes.subarray(content.length))) return undefined;
  const bodyAt = PREFIX_BYTES + content.readUInt32BE(LENGTH_AT);
  const header = JSON.parse(content.toString('utf8', PREFIX_BYTES, bodyAt)) as Header;
  return { header, body: content.subarray(bodyAt), expiresAt };
}

/** Returns `undefined` if the bytes do not begin as a record does. */
export function expiryOf(prefix: Buffer): number | undefined {
  const isRecord = prefix.length >= PREFIX_BYTES && MAGIC.equals(prefix.subarray(0, EXPIRY_AT));
  return isRecord ? prefix.readDoubleBE(EXPIRY_AT) : undefined;
}

function checksum(id: string, parts: readonly Buffer[]): Buffer {
  const sum = createHash('sha256').update(`${id}\0`);
  for (const part of parts) sum.update(part);
  return sum.digest().subarray(0, CHECKSUM_BYTES);
}
