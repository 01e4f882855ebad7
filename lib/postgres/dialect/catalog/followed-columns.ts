import type { KeyColumn } from '../../../follow/sql/keys.js';
import type { CascadingColumn } from '../../../follow/sql/plan.js';
import type { ColumnRow, ForeignKeyRow, RelationRow } from './queries.js';

/*
 * The columns by whose values we follow a table's rows. Readers and writers never talk to each other, so
 * this may depend on nothing but the catalog.
 */

/** Those of the columns whose values we can compare. */
export function keyColumnsOf(names: readonly string[], { columns }: RelationRow): KeyColumn[] {
  return [...new Set(names)].flatMap((name) => {
    const { number = 0, type } = columns?.find((column) => column.name === name) ?? {};
    return type ? [{ name, number, type }] : [];
  });
}

/** A unique column comes first, then a foreign key, and then any other. */
export function followedColumnsOf(
  table: RelationRow,
  foreignKeys: readonly ForeignKeyRow[],
): KeyColumn[] {
  const keys = table.keys ?? [];
  const names = [
    ...keys.flatMap(({ columns }) => (columns.length === 1 ? columns : [])),
    ...foreignKeys.flatMap(({ childColumns }) => childColumns),
    ...keys.flatMap(({ columns }) => columns),
    ...table.indexed,
  ];
  const primaryKey = keys.find(({ primary }) => primary)?.columns.join();
  return keyColumnsOf(names, table).filter(({ name }) => name !== primaryKey);
}

/** The foreign key's column, if a parent's value tells which rows its deletion reaches. */
export function cascadingColumnOf(
  { childColumns, parentColumns, onDelete }: ForeignKeyRow,
  child: RelationRow,
  parent: readonly ColumnRow[],
): CascadingColumn | undefined {
  const column = childColumns.length === 1 ? keyColumnsOf(childColumns, child).at(0) : undefined;
  const isComparable = column?.type === parent.find(({ name }) => name === parentColumns[0])?.type;
  if (!column || !isComparable || !'cn'.includes(onDelete)) return undefined;
  return { ...column, deletes: onDelete === 'c' };
}
