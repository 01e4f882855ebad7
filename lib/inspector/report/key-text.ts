import { type Key, keyName } from '../../keys/key.js';

/** A key for people to read: its partition, if it has one, and its arguments or their digest. */
export function keyText(key: Key): string {
  return keyName(key, true).split('|').map(partText).join(' › ');
}

/** A route's key has its parts on lines of their own, some of them empty. */
export function routeKeyText(key: Key): string {
  return keyText(key).replace(/\s+/g, ' ').trim();
}

function partText(name: string): string {
  const text = name
    .replace(/^[=~]/, '')
    .replace(/%u([\dA-F]{4})|%([\dA-F]{2})/g, (_, long?: string, short?: string) =>
      String.fromCharCode(parseInt(long ?? short ?? '', 16)),
    );
  if (name.startsWith('~')) return withQuotes(text) || '(no arguments)';
  return text || '""';
}

/** In the text of arguments, a string is led by its length and has no closing quote. */
function withQuotes(text: string): string {
  const found = /(\d+)"/.exec(text);
  if (found === null) return text;
  const start = found.index + found[0].length;
  const end = start + Number(found[1]);
  const quoted = JSON.stringify(text.slice(start, end));
  return text.slice(0, found.index) + quoted + withQuotes(text.slice(end));
}
