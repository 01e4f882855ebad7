import type { Table } from './plan.js';

/*
 * A list needs tags for each of its rows, and should not need them for each column too. So columns are
 * grouped by their numbers, in ones, twos, fours and eights, and all together. A write sends every group
 * that has its column. A read takes the fewest groups that have its columns and no others.
 */

export const ALL_COLUMNS = '';
const SIZES = [8, 4, 2, 1];

export function groupOf(column: number, size = 1): string {
  return size === 1 ? String(column) : `${Math.floor((column - 1) / size)}/${size}`;
}

/** The groups that a write to these columns changes. */
export function groupsWith(columns: Iterable<number>): string[] {
  const groups = new Set([ALL_COLUMNS]);
  for (const column of columns) for (const size of SIZES) groups.add(groupOf(column, size));
  return [...groups];
}

/** There is at least one, since a row's deletion must reach the read. */
export function groupsCovering(
  { columnNumbers, primaryKey = [] }: Table,
  used: readonly string[],
): string[] {
  // A change of the key counts as a delete and an insert, so its columns can be in any group.
  const isKey = (name: string): boolean => primaryKey.some((column) => column.name === name);
  const others = [...columnNumbers].filter(([name]) => !isKey(name));
  const unused = others.flatMap(([name, number]) => (used.includes(name) ? [] : number));
  if (unused.length === 0) return [ALL_COLUMNS];
  const changedByUnused = groupsWith(unused);
  const groups = others
    .filter(([name]) => used.includes(name))
    .flatMap(
      ([, number]) =>
        SIZES.map((size) => groupOf(number, size)).find((one) => !changedByUnused.includes(one)) ??
        [],
    );
  return groups.length > 0
    ? [...new Set(groups)]
    : primaryKey.slice(0, 1).map(({ number }) => groupOf(number));
}
