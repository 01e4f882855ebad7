import { ownTag } from '../core/tags.js';

/*
 * The tags that connect reads with writes. A table is named `database.schema.table`.
 *
 *   A read of           depends on                    A write of          invalidates
 *   known rows          rowTag, allRowsTag            known rows          rowTag, tableTag
 *   any other rows      tableTag                      any other rows      allRowsTag, tableTag
 *   unknown tables      ANY_WRITE                     unknown tables      databaseTag
 *
 * Every read also depends on its databaseTag and on EVERYTHING. Every write invalidates ANY_WRITE.
 * Stored entries carry these texts, so they never change.
 */

/** For a write to a database whose name we could not look up. */
export const EVERYTHING = ownTag('pg');
export const ANY_WRITE = ownTag('pg', 'write');

const TABLE = ownTag('pg', 'table ');
const ALL_ROWS = ownTag('pg', 'rows ');
const ROW = ownTag('pg', 'row ');

export function databaseTag(database: string): string {
  return ownTag('pg', 'database', database);
}

export function tableTag(table: string): string {
  return TABLE + table;
}

export function allRowsTag(table: string): string {
  return ALL_ROWS + table;
}

/** `key` has no space in it. */
export function rowTag(table: string, key: string): string {
  return `${ROW}${key} ${table}`;
}

export function tableOfTag(tag: string): { table: string; byRow: boolean } | undefined {
  if (tag.startsWith(TABLE)) return { table: tag.slice(TABLE.length), byRow: false };
  if (tag.startsWith(ALL_ROWS)) return { table: tag.slice(ALL_ROWS.length), byRow: true };
  if (!tag.startsWith(ROW)) return undefined;
  return { table: tag.slice(tag.indexOf(' ', ROW.length) + 1), byRow: true };
}
