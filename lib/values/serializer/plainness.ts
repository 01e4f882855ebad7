/// <reference lib="es2024.string" />
import type { Contents } from '../contents.js';
import type { Kind } from '../data-type.js';
import { namesOwnClass } from '../prototypes.js';

/** msgpackr takes these keys of a record for its own purposes. In a map they are safe. */
const RESERVED_KEYS = new Set(['constructor', 'hasOwnProperty', '__keys__']);
const MAX_RECORD_KEYS = 128;

/** Says what a tree would lose of an object's own properties, if anything. */
export function lossOf(value: object, kind: Kind, contents: Contents): string | undefined {
  const keepsProperties = kind === 'object' || kind === 'array' || kind === 'error';
  const { keys, descriptors } = contents;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    if (isInherent(value, kind, key, descriptors[i])) continue;
    if (typeof key === 'symbol') return `has the key ${String(key)}`;
    if (!('value' in descriptors[i])) return `has a getter or setter of its own, "${key}"`;
    if (!keepsProperties) return `has a property of its own, "${key}"`;
  }
  return undefined;
}

/** Whether the property is part of how the built-in type works, rather than added to it. */
function isInherent(value: object, kind: Kind, key: PropertyKey, own: PropertyDescriptor): boolean {
  switch (kind) {
    case 'regexp':
      return key === 'lastIndex';
    case 'url':
    case 'query':
      // Early releases of Node 20 keep their state under symbols.
      return typeof key === 'symbol';
    case 'date':
      // Fake timers put this on each Date.
      return namesOwnClass(value, key, own.value);
    default:
      return false;
  }
}

/** Without its native addon, msgpackr also drops a byte order mark that starts a long string. */
export function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && text.charCodeAt(0) !== 0xfeff;
}

/** Whether msgpackr brings all these properties back as they are. */
export function fitsMap({ keys, descriptors }: Contents): boolean {
  return keys.every(
    (key, i) => descriptors[i].enumerable && key !== '__proto__' && survivesUtf8(key as string),
  );
}

/** A key that starts with a digit is likely an id, and would give each entry a shape of its own. */
export function fitsRecord(keys: readonly string[]): boolean {
  return (
    keys.length <= MAX_RECORD_KEYS &&
    keys.every((key) => !isDigit(key.charCodeAt(0)) && !RESERVED_KEYS.has(key))
  );
}

export function hasPlainItems(array: readonly unknown[]): boolean {
  for (let i = 0; i < array.length; i++) {
    const item = Object.getOwnPropertyDescriptor(array, i);
    if (!item?.enumerable || !('value' in item)) return false;
  }
  return true;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}
