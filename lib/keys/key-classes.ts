import { ENCODED, HASHED, hashedIfLong, type Key, withoutPartition } from './key.js';
import { isClassLabel } from './key-text.js';

/*
 * A key names a class by a label, `Filter@fingerprint`, which changes with the class's source. To
 * invalidate the entry that another deploy has for the same arguments, we put its label in our key.
 */

const LABEL = /(?<!\w)\w*@[\w-]{11}/g;
const MAX_LONG_KEYS = 256;
const MAX_LONG_KEY_LENGTH = 16_384;

/** The texts behind recent keys that are digests. A text that names no class is kept as `''`. */
const longKeys = new Map<string, string>();

export function rememberLongKey(key: string, text: string): void {
  if (longKeys.size >= MAX_LONG_KEYS) longKeys.clear();
  if (!text.includes('@')) longKeys.set(key, '');
  else if (text.length <= MAX_LONG_KEY_LENGTH) longKeys.set(key, text);
  // Only its labels are kept. Without the prefix of a key's text, `withLabels` does not use it.
  else longKeys.set(key, labelsIn(text.slice(ENCODED.length)).join());
}

export function forgetLongKeys(): void {
  longKeys.clear();
}

/** The labels of the classes in a key, or `undefined` for a digest whose text is forgotten. */
export function labelsOf(key: Key): readonly string[] | undefined {
  const text = textOf(key);
  if (text === undefined) return undefined;
  return text.includes('@') ? labelsIn(text.replace(ENCODED, '')) : [];
}

export function classNameOf(label: string): string {
  return label.slice(0, label.indexOf('@'));
}

/** The key with some labels replaced, or `undefined` if its text is not known. */
export function withLabels(key: Key, replacements: ReadonlyMap<string, string>): Key | undefined {
  const text = textOf(key);
  if (!text?.startsWith(ENCODED)) return undefined;
  const replaced = text
    .slice(ENCODED.length)
    .replace(LABEL, (label) => replacements.get(label) ?? label);
  const partition = String(key).slice(0, -String(withoutPartition(key)).length);
  return partition + hashedIfLong(ENCODED + replaced);
}

function textOf(key: Key): string | undefined {
  const own = withoutPartition(key);
  if (typeof own === 'number') return '';
  return own.startsWith(HASHED) ? longKeys.get(own) : own.startsWith(ENCODED) ? own : '';
}

/** An email address among the arguments may look like a label too. */
function labelsIn(text: string): string[] {
  return [...new Set(text.match(LABEL))].filter(isClassLabel);
}
