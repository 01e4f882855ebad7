import type { SessionParts } from '../../../follow/dialect.js';
import type { Load } from '../../../follow/load.js';
import type { Execution } from '../../../follow/sql/keys.js';
import { mayWrite, widening } from '../../../follow/sql/plan.js';
import { readsOf } from '../../../follow/sql/read-tags.js';
import { WriteTags } from '../../../follow/sql/write-tags.js';
import type { Widening } from '../../../follow/widening.js';
import { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import type { Names } from '../sql/planner.js';
import type { Query } from '../sql/query.js';
import { TAGS } from '../tags.js';
import type { Settings } from './settings.js';

/** Plans the statements of one connection that read or write rows, and reports their tags. */
export class Queries {
  constructor(
    private readonly database: Database,
    private readonly names: Names,
    private readonly settings: Settings,
    private readonly parts: SessionParts,
  ) {}

  /** Returns the tags that the load now depends on. */
  read(query: Query, execution: Execution, load: Load): readonly string[] {
    const { loads, applications } = this.parts;
    const { catalog } = this.database;
    const plan = query.plan(catalog, this.names);
    const wide = widening(plan, 'reads');
    if (plan.effects.mustRun) loads.refuse(load, plan.effects.mustRun);
    // A statement with a name that does not exist fails by itself.
    else if (wide && catalog !== Catalog.EMPTY && execution.result?.command && !mayWrite(plan))
      applications.warnOfWidening('postgres()', 'reads', wide);
    this.settings.judge(load, plan.effects, this.names.searchPath);
    const tables = wide ? undefined : readsOf(plan, execution);
    if (loads.usage.isOn) loads.usage.read(load, query.shape, plan, tables ?? TAGS.anyWrite);
    return loads.read(load, {
      kind: TAGS,
      database: catalog.tags,
      tables,
      hasRows: execution.result?.rows.length !== 0,
    });
  }

  /**
   * Tags that hold whatever the result is. Those of a result meet only the writes that come after it:
   * a list has no tag for a row that its own transaction has just deleted.
   */
  mayRead(query: Query, parameters: readonly unknown[]): readonly string[] {
    const plan = query.plan(this.database.catalog, this.names);
    return readsOf(plan, { parameters, result: undefined }).flatMap(({ tags }) => tags);
  }

  mayChange(query: Query, parameters: readonly unknown[], isPathKnown: boolean): readonly string[] {
    const { temporary } = this.names;
    const names = isPathKnown ? this.names : { searchPath: undefined, temporary };
    const plan = query.plan(this.database.catalog, names);
    if (!mayWrite(plan)) return [];
    const wide = widening(plan, 'writes');
    if (wide) return this.widest(wide);
    const { tags } = WriteTags.of(plan, { parameters, result: undefined });
    return [...this.database.catalog.tags.ofWrites, ...tags];
  }

  /** `isExpected` says that the catalog is known to be behind, so that a widening needs no warning. */
  write(query: Query, execution: Execution, load: Load | undefined, isExpected: boolean): void {
    const { database } = this;
    const { loads, writes, applications } = this.parts;
    const { transaction } = writes;
    const planNow = query.plan(database.catalog, this.names);
    if (!mayWrite(planNow)) return;
    if (this.writesRemotely(query)) writes.addCommitted([TAGS.everything]);
    // Its result may tell of a write that is then rolled back.
    if (transaction) loads.refuse(load, 'uncommitted');
    const names = { searchPath: this.names.searchPath, temporary: this.names.temporary };
    const tagsOf = (): readonly string[] => {
      const { catalog } = database;
      const plan = query.plan(catalog, names);
      const wide = widening(plan, 'writes');
      if (wide === undefined) {
        const { tags, hasUnknownRows } = WriteTags.of(plan, execution, transaction?.takesRowTags);
        if (hasUnknownRows) applications.widened('unknown-rows');
        return tags.length > 0 ? [...catalog.tags.ofWrites, ...tags] : tags;
      }
      if (catalog !== Catalog.EMPTY && !isExpected)
        applications.warnOfWidening('postgres()', 'writes', wide);
      applications.widened(catalog === Catalog.EMPTY ? 'unknown-catalog' : wide.reason);
      database.checkSoon();
      loads.refuse(load, 'unknown-write');
      return this.widest(wide);
    };
    if (transaction && database.catalog === Catalog.EMPTY)
      transaction.addLater(tagsOf, TAGS.everything);
    else {
      const written = { execution, isByTable: transaction?.takesRowTags === false };
      writes.add(tagsOf(), loads.writeSources.of(query.shape, planNow, written));
    }
  }

  /** What `dblink` has written stays, even if the statement fails or its transaction is rolled back. */
  writesRemotely(query: Query): boolean {
    return (
      query.plan(this.database.catalog, this.names).effects.writesAnything?.reason === 'remote'
    );
  }

  /** Another server may be one of those that we follow, under any name. */
  private widest({ reason }: Widening): readonly string[] {
    return reason === 'remote' ? [TAGS.everything] : this.database.allTags;
  }
}
