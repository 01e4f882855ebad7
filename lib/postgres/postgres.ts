import { earlyWatchers, type FollowRecipe } from '../core/follow/follower.js';
import { checkOptions, invalidValue } from '../util/check-options.js';
import { asPg, importPg } from './drivers/pg/find-pg.js';
import type { PgModule } from './drivers/pg/pg.js';
import { watchEarlyWrites } from './drivers/pg/early-writes.js';
import { PostgresFollower } from '../follow/follower.js';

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
}

/**
 * Makes entries follow the rows that their loads read. A write through `pg`, by any ORM, invalidates
 * them when it commits. It needs the packages `pg` and `libpg-query`.
 *
 * @example
 * CacheModule.forRoot({ follow: postgres() });
 */
export function postgres(options: PostgresOptions = {}): FollowRecipe {
  const { pg } = checkOptions(
    asPg(options) ? { pg: options } : options,
    { pg: pgModule },
    'postgres',
  );
  return { start: async (context) => PostgresFollower.start(pg ?? (await importPg()), context) };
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
