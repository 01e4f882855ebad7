import crypto from 'node:crypto';

/**
 * What a cache files an entry under. A lone number or short string is its own key, so the commonest
 * hit builds nothing. Every other key is a string that starts with `MARK` and a letter for its form.
 */
export type Key = string | number;

const MARK = '\u0001';
/** Canonical text of the arguments. */
export const ENCODED = `${MARK}e`;
/** A digest of text that is longer than `MAX_KEY_LENGTH`. */
export const HASHED = `${MARK}h`;
const PARTITIONED = `${MARK}p`;
const NAMED = `${MARK}n`;

export const MAX_KEY_LENGTH = 256;

/** Whether a lone argument is its own key. `-0` is not: a `Map` takes it for `0`. */
export function isOwnKey(value: unknown): value is Key {
  return typeof value === 'string'
    ? value.length <= MAX_KEY_LENGTH && value[0] !== MARK
    : typeof value === 'number' && (value !== 0 || 1 / value > 0);
}

/** The key of the same arguments for one tenant. */
export function inPartition(partition: Key, key: Key): Key {
  const tenant = typed(partition);
  return `${PARTITIONED}${tenant.length}:${tenant}${typed(key)}`;
}

export function withoutPartition(key: Key): Key {
  return split(key)?.[1] ?? key;
}

/** The tenant's part of a key from `inPartition`. */
export function partitionOf(key: Key): Key | undefined {
  return split(key)?.[0];
}

/**
 * Stands for the key that `keyName` turned into this text, which cannot be turned back.
 *
 * @example
 * const key = namedKey(row.name);
 */
export function namedKey(name: string): Key {
  return NAMED + name;
}

/**
 * The text of a key for stores and logs, different for different keys. It holds no control
 * character, space, brace or lone surrogate. Unless `readable`, only numbers show.
 */
export function keyName(key: Key, readable: boolean): string {
  if (typeof key === 'number') return `=${key}`;
  if (key.startsWith(NAMED)) return key.slice(NAMED.length);
  const parts = split(key);
  if (parts) return `${keyName(parts[0], readable)}|${keyName(parts[1], readable)}`;
  if (!readable || key.startsWith(HASHED)) return `#${digest(key)}`;
  return key.startsWith(ENCODED) ? `~${escape(key.slice(ENCODED.length))}` : escape(key);
}

/** The key for the canonical text of some arguments. */
export function hashedIfLong(text: string): string {
  return text.length > MAX_KEY_LENGTH ? HASHED + digest(text) : text;
}

/** 132 bits of SHA-256, over UTF-16 so that lone surrogates stay apart. */
export function digest(text: string): string {
  // The one-shot form, which Node has from 20.12 on, takes half the time.
  const hashed =
    typeof crypto.hash === 'function'
      ? crypto.hash('sha256', Buffer.from(text, 'utf16le'), 'base64url')
      : crypto.createHash('sha256').update(text, 'utf16le').digest('base64url');
  return hashed.slice(0, 22);
}

function split(key: Key): [partition: Key, key: Key] | undefined {
  if (typeof key === 'number' || !key.startsWith(PARTITIONED)) return undefined;
  const start = key.indexOf(':') + 1;
  const end = start + Number(key.slice(PARTITIONED.length, start - 1));
  return [untyped(key.slice(start, end)), untyped(key.slice(end))];
}

function typed(key: Key): string {
  return typeof key === 'number' ? `n${key}` : `s${key}`;
}

function untyped(text: string): Key {
  return text.startsWith('n') ? Number(text.slice(1)) : text.slice(1);
}

function escape(text: string): string {
  return percentEscape(text, /^[=#~]|[\p{Cc}\p{Cs} %|{}]/gu);
}

/** Writes each match of `unsafe` as `%XX` or `%uXXXX`. Stored names depend on this exact output. */
export function percentEscape(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (char) => {
    const code = char.charCodeAt(0).toString(16).toUpperCase();
    return code.length > 2 ? `%u${code}` : `%${code.padStart(2, '0')}`;
  });
}

export function percentUnescape(text: string): string {
  return text.replace(/%(?:u(\w{4})|(\w{2}))/g, (_, long?: string, short?: string) =>
    String.fromCharCode(parseInt(long ?? short ?? '', 16)),
  );
}
