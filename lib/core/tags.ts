import { type Key, keyName } from '../keys/key.js';

/** The library's own tags start with a control character, so that they never equal a user's. */
const OWN = '\u0002';

export const NO_TAGS: readonly string[] = Object.freeze([]);

export function ownTag(...parts: readonly string[]): string {
  return OWN + parts.join(' ');
}

/** Stands for every entry of a cache. */
export function cacheTag(cache: string): string {
  return ownTag('cache', cache);
}

/** Stands for one entry or, given a key without its partition, for that entry of every tenant. */
export function keyTag(cache: string, key: Key): string {
  return ownTag('key', cache, keyName(key, false));
}

const PARTITION = ownTag('partition', '');
const MAX_REMEMBERED_TENANTS = 4096;
/** Saves a hit on a shared store the digest. */
const partitionTags = new Map<Key, string>();

/** Stands for every entry of a tenant. `7` and `'7'` have one tag, since ids often come as text. */
export function partitionTag(tenant: Key): string {
  let tag = partitionTags.get(tenant);
  if (tag === undefined) {
    if (partitionTags.size >= MAX_REMEMBERED_TENANTS) partitionTags.clear();
    tag = PARTITION + keyName(String(tenant), false);
    partitionTags.set(tenant, tag);
  }
  return tag;
}

export function isPartitionTag(tag: string): boolean {
  return tag.startsWith(PARTITION);
}

export function isOwnTag(tag: string): boolean {
  return tag[0] === OWN;
}

/** Marks the entries of methods and routes that were loaded with `follow`. It is never invalidated. */
export const FOLLOWED = ownTag('followed', '2');
/** The same for entries with version 1 of the follower's tags. Every followed write invalidates it. */
export const FOLLOWED_BY_ROW = ownTag('followed');

export function userTags(tags: readonly string[]): string[] {
  return tags.filter((tag) => !isOwnTag(tag));
}

export function sameTags(a: readonly string[], b: readonly string[]): boolean {
  return a === b || (a.length === b.length && a.every((tag, index) => tag === b[index]));
}
