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

export function isOwnTag(tag: string): boolean {
  return tag.startsWith(OWN);
}

export function userTags(tags: readonly string[]): string[] {
  return tags.filter((tag) => !isOwnTag(tag));
}

export function sameTags(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((tag, index) => tag === b[index]);
}
