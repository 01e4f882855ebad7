import { percentEscape, percentUnescape } from '../../keys/key.js';

/*
 * An entry's key is its shard's base followed by its name: `shop:{0}` + `:Users.find:=42`. A prefix
 * holds no brace, so no key of one prefix is also a key of another.
 *
 * A group is a set of entries that are invalidated together: those of a tag (`#tag`), of a cache
 * (`@cache`) or of the whole store (`*`).
 */

export const EVERYTHING = '*';

/** The hash tags of a Cluster's shards. Their slots lie evenly spaced, 1,024 apart. */
export const CLUSTER_HASH_TAGS = '18 5x 1a j 19 2 64 2t 7t 34 du 2j 6r 22 dt t'.split(' ');

export function shardBase(prefix: string, hashTag: string): string {
  return `${percentEscape(prefix, /[%{}\p{Cs}]/gu)}:{${hashTag}}`;
}

/** A cache's or a budget's name as a part of a key. */
export function segment(name: string): string {
  return percentEscape(name, /[%:\p{Cc}\p{Cs}]/gu);
}

/** What the names of a cache's entries begin with. */
export function namePrefixFor(cacheName: string): string {
  return `:${segment(cacheName)}:`;
}

export function namePrefixOf(entryName: string): string {
  return entryName.slice(0, entryName.indexOf(':', 1) + 1);
}

export function cacheGroup(cacheName: string): string {
  return `@${segment(cacheName)}`;
}

export function tagGroup(tag: string): string {
  return `#${percentEscape(tag, /[%#\p{Cc}\p{Cs}]/gu)}`;
}

/** Tags are sent and stored as one text: the names of their groups, joined. */
export function joinTags(tags: readonly string[]): string {
  return tags.length === 0 ? '' : tags.map(tagGroup).join('');
}

export function splitTags(text: string): string[] {
  const tags = text.split('#').slice(1);
  return text.includes('%') ? tags.map(percentUnescape) : tags;
}

/** FNV-1a with a final fold. It picks an entry's shard, so it is part of the stored format. */
export function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 16)) >>> 0;
}
