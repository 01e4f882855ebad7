import type { Dialect } from '../follow/dialect.js';
import { followed } from '../follow/follower.js';
import { keyTexts } from '../follow/sql/keys.js';
import { WriteTags } from '../follow/sql/write-tags.js';
import { invalidValue, isRecord } from '../util/check-options.js';
import { Catalog, type Relation } from './dialect/catalog/catalog.js';
import { type PostgresDialect, POSTGRESQL } from './dialect/postgres-dialect.js';
import { TAGS } from './dialect/tags.js';

type KeyValue = string | number | bigint;

/**
 * Invalidates the entries that read a table, or one row of it, after a write that `postgres()` cannot
 * see, such as another program's. It does not follow that write's triggers or cascading keys.
 *
 * @param table The name as the database has it, with its schema or without.
 * @param key The row's primary key. For a key of several columns, an object by column.
 * @example
 * await invalidateTable('users');
 * await invalidateTable('public.users', 7);
 */
export async function invalidateTable(
  table: string,
  key?: KeyValue | Readonly<Record<string, KeyValue>>,
): Promise<void> {
  if (typeof table !== 'string') throw invalidValue('invalidateTable: the table', 'a name', table);
  const follower = followed(POSTGRESQL);
  if (follower === undefined)
    throw new Error('invalidateTable needs a running application with "follow: postgres()".');

  const { databases } = follower.dialect as Dialect & Pick<PostgresDialect, 'databases'>;
  const catalogs = [...databases.values()].map(({ catalog }) => catalog);
  // Until this process has read the catalog, it cannot name the table's tags.
  const isKnown = catalogs.length > 0 && !catalogs.includes(Catalog.EMPTY);
  const tags = isKnown
    ? catalogs.flatMap((catalog) =>
        named(table, catalog).flatMap((one) => tagsOf(one, key, catalog)),
      )
    : [TAGS.everything];
  if (tags.length === 0) {
    // Another program may have created it since we read the catalog.
    follower.applications.warn(
      `invalidateTable knows no table "${table}", so it invalidated every entry that read a database. ` +
        'Give the name as the database has it, without quotes, and not the name of an entity.',
      'postgres unknown table',
    );
  }
  await follower.applications.invalidate(tags.length > 0 ? tags : [TAGS.everything]);
}

function named(table: string, catalog: Catalog): readonly Relation[] {
  const dot = table.indexOf('.');
  const qualified =
    dot < 0 ? [] : catalog.relationsNamed(table.slice(dot + 1), table.slice(0, dot));
  return [...catalog.relationsNamed(table), ...qualified];
}

function tagsOf({ table, isView }: Relation, key: unknown, catalog: Catalog): string[] {
  if (isView) return [...catalog.tags.widest];
  const { primaryKey = [] } = table;
  const values = primaryKey.map(({ name }) =>
    isRecord(key) ? key[name] : primaryKey.length === 1 ? key : undefined,
  );
  const keys = values.length > 0 ? keyTexts(primaryKey, [values]) : undefined;
  const written = new WriteTags();
  if (keys?.size) written.addRows(table, keys);
  else written.addTable(table);
  return [...catalog.tags.ofWrites, ...written.tags];
}
