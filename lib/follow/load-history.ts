import type { Load } from './load.js';
import type { LoadState } from './load-state.js';
import type { TableRead } from './sql/read-tags.js';
import type { DatabaseTags, TableTags, Tags } from './tags.js';

const MAX_REMEMBERED = 100;

/** What the earlier loads of one method or loader have done. A new load is compared with that. */
export class LoadHistory {
  /** One has sent a statement that reads. */
  readsDatabase = false;
  /** One has ended with no sign of the database, and none has ended with one since. */
  needsNoDatabase = false;
  /** Tags that reach all that they have read. */
  readonly usualTags = new Set<string>();
  /** By the tables of one statement, the tables that other statements of the same loads have read. */
  private readonly companions = new Map<string, Map<TableTags, Set<string>>>();

  noteRead(kind: Tags, database: DatabaseTags, tables: readonly TableRead[] | undefined): void {
    const { usualTags } = this;
    if (!usualTags.has(database.name)) for (const tag of database.ofReads) usualTags.add(tag);
    if (tables === undefined || usualTags.size > MAX_REMEMBERED) usualTags.add(kind.anyWrite);
    else for (const { table } of tables) usualTags.add(table.tags.anyChange);
  }

  /**
   * If earlier loads read the authors whenever they found an article, and this one shows only the article,
   * it may have got the author by another way. So it depends on the same columns of all authors.
   */
  addUsualTables(load: Load, reads: LoadState['reads']): void {
    const { companions } = this;
    for (const read of reads.keys()) {
      let usual = companions.get(read);
      for (const [{ allRows, anyChange }, tags] of usual ?? [])
        if (!load.tags.has(allRows) && !load.tags.has(anyChange)) load.add(tags);
      if (reads.size === 1 || reads.size > MAX_REMEMBERED) continue;
      usual ??= new Map();
      if (companions.size < MAX_REMEMBERED) companions.set(read, usual);
      for (const [other, tables] of reads) {
        if (other === read || usual.size >= MAX_REMEMBERED) continue;
        for (const { table, anyRowTags } of tables) {
          const tags = usual.get(table.tags) ?? new Set();
          for (const tag of anyRowTags) tags.add(tag);
          usual.set(table.tags, tags);
        }
      }
    }
  }
}
