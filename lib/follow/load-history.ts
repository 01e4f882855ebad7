import type { Load } from './load.js';
import type { LoadState } from './load-state.js';
import type { TableTags } from './tags.js';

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
  private readonly companions = new Map<string, Map<string, TableTags>>();

  /** `anyWrite` stands in for tables that are unknown, or too many. */
  noteTables(tables: readonly TableTags[] | undefined, anyWrite: string): void {
    if (tables === undefined || this.usualTags.size > MAX_REMEMBERED) this.usualTags.add(anyWrite);
    else for (const { table } of tables) this.usualTags.add(table);
  }

  /**
   * If earlier loads read the authors whenever they read an article, and this one shows only the article,
   * it may have got the author by another way. So it depends on the whole table of authors.
   */
  addUsualTables(load: Load, reads: LoadState['reads']): void {
    const { companions } = this;
    for (const read of reads.keys()) {
      let usual = companions.get(read);
      for (const { allRows, table } of usual?.values() ?? [])
        if (!load.tags.has(allRows)) load.add([table]);
      if (reads.size === 1 || reads.size > MAX_REMEMBERED) continue;
      usual ??= new Map();
      if (companions.size < MAX_REMEMBERED) companions.set(read, usual);
      for (const [other, tables] of reads) {
        if (other !== read && usual.size < MAX_REMEMBERED)
          for (const table of tables) usual.set(table.name, table);
      }
    }
  }
}
