import type { EntryInfo } from '../../core/store.js';
import { NO_TAGS } from '../../core/tags.js';
import { splitTags } from './names.js';

/** Begins every entry and lease. Bytes that begin otherwise are a miss. */
export const FORMAT = 'nc1';

/**
 * What precedes the serialised value, in the notation of Lua's `struct`: the format, five doubles
 * (epoch, sequence, time of storing, how long fresh, how long kept) and the tags, ended by a zero.
 */
export const ENTRY_HEADER = '>c3ddddds';

const FORMAT_CODE = Buffer.from(FORMAT).readUIntBE(0, FORMAT.length);
const EPOCH = 3;
export const SEQUENCE = 11;
const STORED_AT = 19;
const FRESH_FOR = 27;
const KEPT_FOR = 35;
export const TAGS = 43;

export interface StoredEntry extends EntryInfo {
  readonly payload: Buffer;
}

/** Whether the bytes are an entry of this format, stored in this epoch. */
export function isEntryOf(epoch: number, bytes: Buffer): boolean {
  return (
    bytes.length > TAGS &&
    bytes.readUIntBE(0, FORMAT.length) === FORMAT_CODE &&
    bytes.readDoubleBE(EPOCH) === epoch
  );
}

/** The shard's sequence when the entry was stored. */
export function sequenceOf(entry: Buffer): number {
  return entry.readDoubleBE(SEQUENCE);
}

/** How long the entry is kept once it is stale. */
export function graceOf(entry: Buffer): number {
  const freshFor = entry.readDoubleBE(FRESH_FOR);
  return freshFor === Infinity ? 0 : entry.readDoubleBE(KEPT_FOR) - freshFor;
}

/** Tags with the text that they are stored as. */
export interface KnownTags {
  readonly tags: readonly string[];
  readonly tagText: string;
}

/**
 * Reads an entry whose header has been accepted. `time` is on Redis's clock. If it has the `known`
 * tags, they are not parsed again.
 */
export function parseEntry(bytes: Buffer, time: number, known?: KnownTags): StoredEntry {
  const age = time - bytes.readDoubleBE(STORED_AT);
  const end = bytes[TAGS] === 0 ? TAGS : bytes.indexOf(0, TAGS);
  const tagText = end === TAGS ? '' : bytes.toString('utf8', TAGS, end);
  return {
    age: Math.max(age, 0),
    ttl: bytes.readDoubleBE(FRESH_FOR) - age,
    tags: tagText === '' ? NO_TAGS : tagText === known?.tagText ? known.tags : splitTags(tagText),
    payload: bytes.subarray(end + 1),
  };
}
