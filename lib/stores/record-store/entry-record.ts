import type { EntryInfo, Write } from '../../core/store.js';
import type { StoredRecord } from './record-format.js';
import type { KeyRecords } from './record-ids.js';
import { fingerprint, type Stamp } from './stamp-history.js';

/** An entry from further in the future than this has an age that nobody knows. */
const CLOCK_TOLERANCE = 5000;

export interface EntryHeader {
  /** The key's text. */
  readonly name: string;
  readonly storedAt: number;
  /** `null` for `Infinity`, which JSON lacks. */
  readonly ttl: number | null;
  readonly tags: readonly string[];
  /** The fingerprint of the stamps of the store, the cache and the tags. */
  readonly stamps: string;
}

export function entryRecord(
  { name }: KeyRecords,
  { ttl, grace, tags }: Write,
  body: Buffer,
  stamps: readonly Stamp[],
): StoredRecord<EntryHeader> {
  const storedAt = Date.now();
  return {
    header: { name, storedAt, ttl: ttl < Infinity ? ttl : null, tags, stamps: fingerprint(stamps) },
    body,
    expiresAt: storedAt + ttl + grace,
  };
}

export function entryInfo({ storedAt, ttl, tags }: EntryHeader): EntryInfo | undefined {
  const elapsed = Date.now() - storedAt;
  if (elapsed < -CLOCK_TOLERANCE) return undefined;
  const age = Math.max(elapsed, 0);
  return { age, ttl: (ttl ?? Infinity) - age, tags };
}
