import { crc32 } from '../../lib/values/serializer/envelope.js';
import type { SerializerOptions } from '../../lib/values/serializer/options.js';
import {
  createSerializer,
  type SerializerContext,
} from '../../lib/values/serializer/serializer.js';
import { UnstorableValueError } from '../../lib/values/unstorable.js';

export type SerializerSetup = SerializerOptions & Partial<Omit<SerializerContext, 'warn'>>;

/** One cache's serializer. Two of them share no knowledge of classes, like two processes. */
export function openSerializer({ classes = [], codecs = [], ...options }: SerializerSetup = {}) {
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  const serializer = createSerializer('Users.find', options, { classes, codecs, warn });
  const encode = (value: unknown, binding = 'entry') => serializer.encode(value, binding);
  const decode = (bytes: Buffer, binding = 'entry') => serializer.decode(bytes, binding);

  function roundTrip<T>(value: T): T {
    const hit = decode(encode(value));
    if (!hit) throw new Error('The entry was a miss');
    return hit.value as T;
  }

  function refusalOf(value: unknown): string {
    try {
      encode(value);
    } catch (error) {
      if (error instanceof UnstorableValueError) return error.message;
      throw error;
    }
    throw new Error('The value was stored');
  }

  return { encode, decode, roundTrip, refusalOf, warnings };
}

/** A copy of an entry with a fresh checksum, so that a change to it meets the later checks. */
export function withValidChecksum(entry: Buffer): Buffer {
  const bytes = Buffer.from(entry);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, -4)), bytes.length - 4);
  return bytes;
}
