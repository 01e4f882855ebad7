import type { TableTags } from '../tags.js';

/** Without its database, and without the default schema. */
export function nameOf({ name }: TableTags): string {
  return name.replace(/^[^.]*\.(?:public\.)?/, '');
}

export function listOf(names: readonly string[], last = 'and'): string {
  const quoted = [...new Set(names)].map((name) => `"${name}"`);
  return quoted.length < 2
    ? quoted.join('')
    : `${quoted.slice(0, -1).join(', ')} ${last} ${quoted.at(-1)}`;
}
