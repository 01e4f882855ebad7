import type { Entry, EntryInfo } from '../../core/store.js';
import { userTags } from '../../core/tags.js';

export interface EntryDetails {
  /** When it was stored, in milliseconds since 1970. */
  readonly storedAt: number;
  /** Milliseconds since it was stored. */
  readonly age: number;
  /** Milliseconds for which it stays fresh. */
  readonly ttl: number;
  readonly tags: readonly string[];
  /** Its TTL has passed, and it is kept only for one of the `stale...` options. */
  readonly stale: boolean;
}

export interface Inspection<Value = unknown> extends EntryDetails {
  readonly value: Value;
}

export function detailsOf({ age, ttl, tags }: EntryInfo): EntryDetails {
  const storedAt = Math.round(Date.now() - age);
  return { storedAt, age, ttl: Math.max(ttl, 0), tags: userTags(tags), stale: ttl <= 0 };
}

export function inspectionOf(entry: Entry | undefined): Inspection | undefined {
  return entry && { value: entry.value, ...detailsOf(entry) };
}
