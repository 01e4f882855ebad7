import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import pg from 'pg';
import { Cached, type CacheModuleOptions } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { useApps } from '../support/cached-app.js';
import { type PostgresServer, runSql, startPostgres } from '../support/postgres.js';
import { ROWS, SCHEMA } from './schema.js';

export type Sql = string | [text: string, ...values: unknown[]];

export const argsOf = (sql: Sql): [string, unknown[]] =>
  typeof sql === 'string' ? [sql, []] : [sql[0], sql.slice(1)];

/** Starts a PostgreSQL with the schema for the file, and applications that follow it. */
export function usePostgres() {
  const apps = useApps(() => ({ follow: postgres(), ttl: '1h' }));
  const pools: pg.Pool[] = [];
  const state = {} as { server: PostgresServer; url: string };
  beforeAll(async () => {
    state.server = await startPostgres();
    state.url = await state.server.createDatabase(SCHEMA);
  }, 120_000);
  afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.end())));
  afterAll(() => state.server.stop());

  function newPool(config: pg.PoolConfig = {}) {
    const pool = new pg.Pool({ connectionString: state.url, max: 4, ...config });
    pools.push(pool.on('error', () => undefined));
    return pool;
  }

  /** An application whose one cached method runs any SQL, on fresh rows. */
  async function startReader(options: CacheModuleOptions = {}, config: pg.PoolConfig = {}) {
    if (!config.connectionString) await runSql(state.url, ROWS);
    const pool = newPool(config);
    class Reader {
      loads = 0;

      @Cached({ key: (sql: Sql) => sql })
      async read(sql: Sql, on: Pick<pg.Pool, 'query'> | pg.PoolClient = pool) {
        this.loads++;
        return (await on.query(...argsOf(sql))).rows;
      }
    }
    const started = await apps.serve(Reader, options);
    const reader = started.service;
    const run = (sql: Sql) => pool.query(...argsOf(sql));

    /** Caches the read, makes the change, checks the next answer, and tells whether that was a hit. */
    async function survives(sql: Sql, change: Sql | (() => Promise<unknown>)) {
      await reader.read(sql);
      const { loads } = reader;
      await reader.read(sql);
      expect(reader.loads).toBe(loads);
      await (typeof change === 'function' ? change() : run(change));
      expect(await reader.read(sql)).toEqual((await run(sql)).rows);
      return reader.loads === loads;
    }
    return { ...started, reader, pool, run, survives };
  }

  return { ...apps, state, newPool, startReader };
}
