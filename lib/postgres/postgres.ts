import { earlyWatchers, follow, type FollowRecipe } from '../follow/follower.js';
import { checkOptions, invalidValue } from '../util/check-options.js';
import { type FunctionTables, statedFunctions } from './dialect/catalog/stated-functions.js';
import { PostgresDialect, POSTGRESQL } from './dialect/postgres-dialect.js';
import { watchEarlyWrites } from './drivers/pg/early-writes.js';
import { asPg, importPg } from './drivers/pg/find-pg.js';
import type { PgModule } from './drivers/pg/pg.js';
import { pgDriver } from './drivers/pg/pg-driver.js';

earlyWatchers.add(watchEarlyWrites);

export interface PostgresOptions {
  /**
   * The `pg` module that the application uses, where a bundler hides it.
   * Default: the installed one, and every other copy that the process has loaded.
   *
   * @example
   * import pg from 'pg';
   * postgres({ pg });
   */
  readonly pg?: object;
  /**
   * The tables that a function or a procedure touches, where its source does not show them, as when it
   * builds SQL. Without this, such a function is taken to touch every table. Default: none.
   *
   * @example functions: { search: { reads: ['articles'] }, 'jobs.enqueue': { writes: ['jobs.job'] } }
   */
  readonly functions?: Readonly<Record<string, FunctionTables>>;
}

/**
 * Makes entries follow the rows that their loads read. A write through `pg`, by any ORM, invalidates
 * them when it commits. It needs the packages `pg` and `libpg-query`.
 *
 * @example
 * CacheModule.forRoot({ follow: postgres() });
 */
export function postgres(options: PostgresOptions = {}): FollowRecipe {
  const { pg, functions = [] } = checkOptions(
    asPg(options) ? { pg: options } : options,
    { pg: pgModule, functions: statedFunctions },
    'postgres',
  );
  return follow({
    name: POSTGRESQL,
    newDialect: (applications) => new PostgresDialect(applications),
    configure: (dialect) => dialect.addStated(functions),
    drivers: async () => [[pgDriver, pg ?? (await importPg())]],
  });
}

function pgModule(value: unknown, subject: string): PgModule {
  const pg = asPg(value);
  if (pg) return pg;
  throw invalidValue(
    subject,
    "the module of import pg from 'pg', and not a pool or pg.native",
    value,
  );
}
