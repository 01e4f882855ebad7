import { createHash } from 'node:crypto';

/**
 * Where each record lives. Names are hashed to lower-case hex, so no key becomes a path, and none is
 * too long for a server or equal to another under a collation that ignores case.
 *
 * Tags and keys share a fixed number of stamps, which bounds the bookkeeping. Two that share one
 * cost a miss at worst.
 */
const TAG_STAMPS = 16_384;
const KEY_STAMPS = 256;

export const HEAD = 'head';
export const PROBE = 'probe';
export const STORE_STAMP = 'stamps/store';
export const ENTRIES = 'entries';
export const LEASES = 'leases';
export const HOLDERS = 'holders';
/** These two end in the version of their headers. A release without marks never reads them. */
export const MARKS = 'marks-1';
export const MARKERS = 'markers-1';

/** Over UTF-16, so that lone surrogates stay apart. */
export function hash(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('hex').slice(0, 32);
}

export function isHash(name: string): boolean {
  return /^[0-9a-f]{32}$/.test(name);
}

/** The records of one key. */
export interface KeyRecords {
  /** The key's text. */
  readonly name: string;
  readonly entry: string;
  readonly lease: string;
  readonly stamp: string;
  readonly lock: string;
}

export function keyRecordsOf(cache: string, name: string): KeyRecords {
  const key = hash(cache + name);
  return {
    name,
    entry: `${entriesOf(cache)}/${key}`,
    lease: `${LEASES}/${key}`,
    stamp: `stamps/key-${stripe(key, KEY_STAMPS)}`,
    lock: key,
  };
}

/** The lock under which an entry, a lease, a holder's heartbeat or a record of marks is written. */
export function lockOf(id: string): string {
  return id.slice(id.lastIndexOf('/') + 1);
}

/** Here and below, `cache` is the hash of a cache's name. */
export function entriesOf(cache: string): string {
  return `${ENTRIES}/${cache}`;
}

export function isEntry(id: string): boolean {
  return id.startsWith(`${ENTRIES}/`);
}

export function cacheOf(entry: string): string {
  return entry.split('/')[1];
}

export function marksOf(marker: string): string {
  return `${MARKS}/${marker}`;
}

export function cacheStamp(cache: string): string {
  return `stamps/cache-${cache}`;
}

export function tagStamp(tag: string): string {
  return `stamps/tag-${stripe(hash(tag), TAG_STAMPS)}`;
}

function stripe(hex: string, count: number): number {
  return parseInt(hex.slice(0, 8), 16) % count;
}
