import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import type { Knex } from 'knex';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { STARVED_WARNING } from '../../lib/follow/store-waits.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { type RedisServer, startRedis } from '../support/redis.js';
import { startSlowProxy } from '../support/slow-proxy.js';
import { usePostgres } from './harness.js';

/* Writes hold their connections while they wait for the store. That must not starve a pool. */

const knex = createRequire(import.meta.url)('knex') as (config: Knex.Config) => Knex;
const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});
const { startReader, newPool, state, logs } = usePostgres();
let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const MAX = 10;
const TIMEOUT = 2000;
const WRITES = 800;
const touch = (id: number) => `update stats set n = n + 1 where name = '${id}'`;

interface Pool {
  run(sql: string): Promise<unknown>;
  inTransaction(sql: string): Promise<unknown>;
}

const POOLS: Record<string, () => Pool> = {
  pg() {
    const pool = newPool({ max: MAX, connectionTimeoutMillis: TIMEOUT });
    return {
      run: (sql) => pool.query(sql),
      async inTransaction(sql) {
        const client = await pool.connect();
        for (const one of ['begin', sql, 'commit']) await client.query(one);
        client.release();
      },
    };
  },
  Knex() {
    const pool = { min: 0, max: MAX };
    const db = knex({
      client: 'pg',
      connection: state.url,
      pool,
      acquireConnectionTimeout: TIMEOUT,
    });
    cleanUps.push(() => db.destroy());
    return {
      run: async (sql) => db.raw(sql),
      inTransaction: (sql) => db.transaction(async (trx) => trx.raw(sql)),
    };
  },
  Sequelize() {
    const pool = { max: MAX, acquire: TIMEOUT };
    const db = new Sequelize(state.url, { pool, logging: false, dialectModule: pg });
    cleanUps.push(() => db.close());
    return {
      run: (sql) => db.query(sql),
      inTransaction: (sql) => db.transaction((transaction) => db.query(sql, { transaction })),
    };
  },
};

async function start() {
  const proxy = await startSlowProxy(redis.port);
  cleanUps.push(() => proxy.stop());
  const url = `redis://127.0.0.1:${proxy.port}`;
  const store = redisStore({ url, prefix: randomUUID(), timeout: 5000 });
  const { run, reader, app } = await startReader({ store });
  cleanUps.push(() => app.close());
  await run('delete from stats; insert into stats select n, 0 from generate_series(0, 99) n');
  // Applications have such a client, which is always idle.
  const listener = new pg.Client(state.url);
  await listener.connect();
  await listener.query('listen jobs');
  cleanUps.push(() => listener.end());
  const total = async () => Number((await reader.read('select sum(n) from stats'))[0].sum);
  return { proxy, total };
}

/** Sends up to 200 writes a second, and returns the errors. */
async function writeSteadily(write: (index: number) => Promise<unknown>) {
  const [writes, errors] = [[] as Promise<unknown>[], new Set<string>()];
  for (let index = 0; index < WRITES; index++) {
    writes.push(write(index).catch((error) => errors.add(String(error))));
    await sleep(4);
  }
  await Promise.all(writes);
  return [...errors];
}

describe.each(Object.keys(POOLS))("with %s's pool", (name) => {
  it.each([
    ['single statements', 100, (pool: Pool, index: number) => pool.run(touch(index % 100))],
    ['transactions on one row', 100, (pool: Pool) => pool.inTransaction(touch(0))],
    ['transactions on one row', 15, (pool: Pool) => pool.inTransaction(touch(0))],
  ])(
    '%s do not fail on a Redis that takes %i ms, and the log says so',
    async (_, delay, write) => {
      const [{ proxy, total }, pool] = [await start(), POOLS[name]()];
      expect(await total()).toBe(0);
      proxy.delay = delay;
      expect(await writeSteadily((index) => write(pool, index))).toEqual([]);
      expect(logs.warn).toContain(STARVED_WARNING);
      expect(await total()).toBe(WRITES);
    },
    120_000,
  );

  it('writes do not fail on a Redis that hangs', async () => {
    const [{ total }, pool] = [await start(), POOLS[name]()];
    expect(await total()).toBe(0);
    redis.freeze();
    const errors = await writeSteadily((index) => pool.run(touch(index % 100))).finally(() =>
      redis.resume(),
    );
    expect(errors).toEqual([]);
    expect(logs.warn).toContain(STARVED_WARNING);
    expect(await total()).toBe(WRITES);
  }, 120_000);

  it('writes go on waiting for a healthy Redis, although slow queries fill the pool and Redis pauses', async () => {
    const [{ total }, pool] = [await start(), POOLS[name]()];
    const work = async (worker: number) => {
      for (let left = 8; left > 0; left--)
        await pool.run(`${touch(worker)} and pg_sleep(0.03) is not null`);
    };
    const pause = async () => {
      await sleep(1000);
      redis.freeze();
      await sleep(40).finally(() => redis.resume());
    };
    await Promise.all([pause(), ...Array.from({ length: 100 }, (_, worker) => work(worker))]);
    expect([await total(), logs.warn]).toEqual([800, []]);
  }, 120_000);
});
