/*
 * An entry's key is its bucket's base followed by its name: `shop:{0}` + `:Users.find:=42`.
 * A prefix holds no brace, so no key of one prefix is also a key of another.
 *
 * A mark is something that invalidates many entries at once: a tag, a cache or the whole store.
 */

export const EVERYTHING = '*';

/** The hash tags of a Cluster's buckets. Their slots lie evenly spaced, 1,024 apart. */
export const CLUSTER_HASH_TAGS = '18 5x 1a j 19 2 64 2t 7t 34 du 2j 6r 22 dt t'.split(' ');

export function bucketBase(prefix: string, hashTag: string): string {
  return `${escape(prefix, /[%{}\p{Cs}]/gu)}:{${hashTag}}`;
}

/** A cache's or a budget's name as a part of a key. */
export function segment(name: string): string {
  return escape(name, /[%:\p{Cc}\p{Cs}]/gu);
}

/** What the names of a cache's entries begin with. */
export function entryStem(cacheName: string): string {
  return `:${segment(cacheName)}:`;
}

export function stemOf(entryName: string): string {
  return entryName.slice(0, entryName.indexOf(':', 1) + 1);
}

export function cacheMark(cacheName: string): string {
  return `@${segment(cacheName)}`;
}

export function tagMark(tag: string): string {
  return `#${escape(tag, /[%#\p{Cc}\p{Cs}]/gu)}`;
}

/** Tags travel and are stored as their marks, one after the other. */
export function joinTags(tags: readonly string[]): string {
  return tags.length === 0 ? '' : tags.map(tagMark).join('');
}

export function splitTags(text: string): string[] {
  const tags = text.split('#').slice(1);
  return text.includes('%') ? tags.map(unescape) : tags;
}

/** FNV-1a with a final fold. It picks an entry's bucket, so it is part of the stored format. */
export function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function escape(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (char) => {
    const code = char.charCodeAt(0).toString(16).toUpperCase();
    return code.length > 2 ? `%u${code}` : `%${code.padStart(2, '0')}`;
  });
}

function unescape(text: string): string {
  return text.replace(/%(?:u(\w{4})|(\w{2}))/g, (_, long?: string, short?: string) =>
    String.fromCharCode(parseInt(long ?? short ?? '', 16)),
  );
}
