import { ExpiringMap } from '../../../expiring-map/expiring-map.js';
import type { Ask, Exchange } from '../../../follow/driver.js';
import { mayWrite } from '../../../follow/sql/plan.js';
import { waitAtMost } from '../../../time/timeout.js';
import { after, type Awaitable } from '../../../util/awaitable.js';
import { Catalog } from '../catalog/catalog.js';
import type { Database } from '../catalog/database.js';
import { SEARCH_PATH_QUERY } from '../catalog/queries.js';
import type { Command } from '../command.js';
import type { Names } from '../sql/planner.js';
import type { Query } from '../sql/query.js';
import type { Statement } from '../sql/statements.js';
import type { TemporaryTables } from './temporary-tables.js';

const MAX_WAIT_MS = 1000;
const MAX_REMEMBERED = 1000;

/**
 * Knows what names mean on one connection: by the catalog, its search path, its temporary tables and its
 * prepared statements. We may ask the server only between transactions, so it notes what is wanted until then.
 */
export class NameResolver implements Names {
  searchPath: readonly string[] | undefined;
  private readonly prepared = new ExpiringMap<string, Query>({ max: MAX_REMEMBERED });
  private wantsCatalog = false;
  private wantsSearchPath = false;
  private hasUnknownName = false;

  constructor(
    private readonly database: Database,
    private readonly temporaryTables: TemporaryTables,
  ) {}

  prepare(name: string, query: Query): void {
    this.prepared.set(name, query);
  }

  get temporary(): Names['temporary'] {
    return this.temporaryTables.all;
  }

  queryOf(statement: Statement): Query | undefined {
    if (statement.kind === 'execute') return this.prepared.get(statement.name);
    return statement.kind === 'query' ? statement.query : undefined;
  }

  /** A plain read outside any load needs nothing, so it never waits for a lookup. */
  noteNeeds({ command, load }: Exchange<Command>): void {
    const { catalog } = this.database;
    this.temporaryTables.preview(command.statements ?? [], (statement) => {
      this.wantsCatalog ||= statement.kind === 'temporary table';
      const plan = this.queryOf(statement)?.plan(catalog, this);
      if (!plan || !(load ?? (mayWrite(plan) || plan.effects.hasUnknownName))) return;
      this.wantsCatalog = true;
      this.wantsSearchPath ||= plan.effects.ambiguousNames.size > 0 || catalog === Catalog.EMPTY;
      this.hasUnknownName ||= plan.effects.hasUnknownName;
    });
  }

  /** `last` is the statement that has just ended, unless the search path may have changed since. */
  lookUp(ask: Ask, last: Statement | undefined): Awaitable<void> {
    if (!this.wantsCatalog) return;
    const refreshed = this.database.refresh(ask, this.hasUnknownName);
    this.wantsCatalog = this.hasUnknownName = false;
    return after(refreshed, () => last && this.askForSearchPath(ask, last));
  }

  private askForSearchPath(ask: Ask, last: Statement): Awaitable<void> {
    const { catalog } = this.database;
    if (!this.wantsSearchPath || this.searchPath || catalog === Catalog.EMPTY) return;
    this.wantsSearchPath = false;
    if (this.queryOf(last)?.plan(catalog, this).effects.changesSession) return;
    const asked = ask(SEARCH_PATH_QUERY).then(([json]) => {
      this.searchPath = JSON.parse(json) as string[];
    });
    return waitAtMost(MAX_WAIT_MS, asked);
  }
}
