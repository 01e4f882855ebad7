import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { bundle } from '../support/bundle.js';
import { type PostgresServer, startPostgres } from '../support/postgres.js';
import { type RedisServer, startRedis } from '../support/redis.js';

/** Half of these are enough to fill each store's history of invalidations. */
const VALUES = process.env.DISTINCT_VALUES ?? '200000';
const SCHEMA = 'create table items (id int primary key, list int); create index on items (list)';

let server: PostgresServer;
let redis: RedisServer;
beforeAll(async () => {
  [server, redis] = await Promise.all([startPostgres(), startRedis()]);
}, 120_000);
afterAll(() => Promise.all([server.stop(), redis.stop()]));

it.each(['memory', 'Redis'])(
  'ever new values take no more room in %s',
  async (store) => {
    const script = await bundle('test/postgres/many-values-process.ts');
    const urls = [await server.createDatabase(SCHEMA), ...(store === 'Redis' ? [redis.url] : [])];
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      script,
      VALUES,
      ...urls,
    ]);
    const [, half, , end] = JSON.parse(stdout) as { heap: number; redis: number }[];
    // To keep only the text of each tag would take 5 MB.
    expect(end.heap - half.heap).toBeLessThan(3e6);
    expect(end.redis - half.redis).toBeLessThan(3e6);
  },
  900_000,
);
