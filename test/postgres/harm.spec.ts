import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import type pg from 'pg';
import { redisStore } from '../../lib/stores/redis/index.js';
import { gate, named } from '../follow/harness.js';
import { eventually, type RedisServer, startRedis } from '../support/redis.js';
import { until } from '../support/source.js';
import { GatedStore } from './gated-store.js';
import { usePostgres } from './harness.js';

/* What holding queries and answers back must not do to the application. slow-store.orms.ts has more. */

const { startReader, newPool, state, logs } = usePostgres();
let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const ANN = 'select name from users where id = 1';
const RENAME = `update users set name = 'New' where id = 1`;
const SLEEPERS = `from pg_stat_activity where wait_event = 'PgSleep'`;
const socketOf = (client: pg.PoolClient) => (client as unknown as pg.Client).connection.stream;

describe('a backend that is terminated during a write on a checked-out client', () => {
  it.each([
    ['a single statement', []],
    ['a transaction', ['begin']],
  ])(
    'fails %s, and raises no error on the client',
    async (_, before) => {
      const store = new GatedStore();
      store.beforeInvalidation = () => sleep(5);
      const { pool, run } = await startReader({ store });
      const uncaught: unknown[] = [];
      for (let round = 0; round < 20; round++) {
        const client = await pool.connect();
        const onError = (error: unknown) => uncaught.push(error);
        client.on('error', onError);
        for (const sql of before) await client.query(sql);
        const failure = client.query(`${RENAME} and pg_sleep(60) is not null`).catch((error) => {
          client.off('error', onError).release(error);
          return error.code;
        });
        await until(
          async () => (await run(`select pg_terminate_backend(pid) ${SLEEPERS}`)).rows.length > 0,
        );
        expect(await failure).toBe('57P01');
      }
      expect(uncaught).toEqual([]);
    },
    60_000,
  );
});

describe('query_timeout', () => {
  const inUrl = () => ({ connectionString: `${state.url}?query_timeout=60000` });

  it.each<[string, () => pg.PoolConfig]>([
    ['as text', () => ({ query_timeout: '60000' as never })],
    ['from a URL', inUrl],
  ])('%s does not cut the wait for the invalidation short', async (_, config) => {
    const store = new GatedStore();
    store.beforeInvalidation = () => sleep(50);
    const { run } = await startReader({ store }, config());
    await run(RENAME);
    expect(store.invalidations).toBe(1);
  });

  it('of a single query does not fail a write whose store never answers', async () => {
    const [store, answer] = [new GatedStore(), gate()];
    const { pool, run } = await startReader({ store }, { query_timeout: 60_000 });
    await run(ANN);
    store.beforeMark = store.beforeInvalidation = () => answer;
    const { rowCount } = await pool.query({ text: RENAME, query_timeout: 2000 } as pg.QueryConfig);
    expect([rowCount, store.invalidations]).toEqual([1, 0]);
    answer.open();
  });
});

it('an array parameter that its caller empties after query() still invalidates its rows', async () => {
  const { survives, pool } = await startReader();
  const write = async () => {
    const [client, ids] = [await pool.connect(), [1, 2]];
    const values = [ids];
    const written = client.query(`update users set name = 'New' where id = any($1)`, values);
    ids.length = values.length = 0;
    await written.finally(() => client.release());
  };
  expect(await survives(ANN, write)).toBe(false);
});

describe.each([false, true])('with pipeline: %s, a write that pg gives up', (pipeline) => {
  const unsendable = {
    toPostgres() {
      throw new Error('no text');
    },
  };
  it.each<[string, object]>([
    ['for values that are no array', { text: RENAME, values: 'x' }],
    ['for a name that another text has', { text: RENAME, name: 'taken' }],
    ['for a value that it cannot send', { text: `${RENAME} and name <> $1`, values: [unsendable] }],
  ])(
    '%s leaves nothing hidden',
    async (_, config) => {
      const store = new GatedStore();
      const { reader, pool } = await startReader({ store }, { pipeline } as pg.PoolConfig);
      const client = await pool.connect();
      await client.query({ text: ANN, name: 'taken' });
      await expect(client.query(config as pg.QueryConfig)).rejects.toThrow();
      await eventually(async () => {
        const { loads } = reader;
        await reader.read(ANN);
        expect([reader.loads, store.marks.size, socketOf(client).writableCorked]).toEqual([
          loads,
          0,
          0,
        ]);
      }).finally(() => client.release());
    },
    30_000,
  );
});

it('a write that times out in the queue of its client leaves nothing hidden', async () => {
  const { reader, pool } = await startReader({ store: new GatedStore() });
  const [holder, client] = [await pool.connect(), await pool.connect()];
  await holder.query('select pg_advisory_lock(1)');
  const blocked = client.query('select pg_advisory_lock(1)');
  const write = client.query({ text: RENAME, query_timeout: 20 } as pg.QueryConfig);
  await expect(write).rejects.toThrow('timeout');
  holder.release(true);
  await blocked.finally(() => client.release(true));
  await reader.read(ANN);
  expect([await reader.read(ANN), reader.loads]).toEqual([named('Ann'), 1]);
});

it('a pool that cannot make a client is not taken for one that a caller waits for', async () => {
  const store = new GatedStore();
  const { pool, run } = await startReader({ store });
  const { connectionString } = pool.options;
  pool.options.connectionString = `${connectionString}?sslrootcert=/no/such/file`;
  expect(() => pool.connect()).toThrow('ENOENT');
  pool.options.connectionString = connectionString;
  store.beforeInvalidation = () => sleep(400);
  await run(RENAME);
  expect([store.invalidations, logs.warn]).toEqual([1, []]);
});

describe('app.close()', () => {
  /** Starts an application that has the entry, and gives the way to ask a later one for it. */
  async function startOnRedis() {
    const store = () => redisStore({ url: redis.url, prefix, timeout: 10_000 });
    const prefix = randomUUID();
    const started = await startReader({ store: store() });
    await started.reader.read(ANN);
    const later = async () =>
      (await startReader({ store: store() }, { connectionString: state.url })).reader;
    return { ...started, later };
  }

  it('waits for a write that is under way, whose invalidation then reaches the store', async () => {
    const { app, run, later } = await startOnRedis();
    const written = run(`${RENAME} and pg_sleep(0.2) is not null`);
    await until(async () => (await run(`select ${SLEEPERS}`)).rows.length > 0);
    await Promise.all([app.close(), written]);
    const reader = await later();
    await reader.read(ANN);
    expect([await reader.read(ANN), reader.loads, logs.warn]).toEqual([named('New'), 1, []]);
  });

  it('hides the entries of a transaction that stays open, and says so', async () => {
    const { app, pool, later } = await startOnRedis();
    const client = await pool.connect();
    await client.query(`begin; ${RENAME}`);
    await app.close();
    expect(logs.warn).toEqual([expect.stringContaining('with a transaction open')]);
    await client.query('commit').finally(() => client.release());
    expect(await (await later()).read(ANN)).toEqual(named('New'));
  }, 20_000);

  it('lets a write through that waits for its mark', async () => {
    const [store, marked] = [new GatedStore(), gate()];
    const { app, pool } = await startReader({ store });
    const client = await pool.connect();
    store.beforeMark = () => marked;
    const written = client.query(RENAME).finally(() => client.release());
    const closed = app.close();
    await sleep(20);
    marked.open();
    await Promise.all([written, closed]);
    expect([store.invalidations, store.marks.size]).toEqual([1, 0]);
    expect(socketOf(client).writableCorked).toBe(0);
    expect(Object.hasOwn((client as unknown as pg.Client).connection, 'emit')).toBe(false);
  });

  it('leaves no timer of a write whose connection was lost', async () => {
    const { app, run } = await startReader({ store: new GatedStore() });
    const client = await newPool().connect();
    const spies = [jest.spyOn(globalThis, 'setInterval'), jest.spyOn(globalThis, 'setTimeout')];
    const write = client.query(`${RENAME} and pg_sleep(0.3) is not null`);
    await until(async () => (await run(`select ${SLEEPERS}`)).rows.length > 0);
    client.release(true);
    await expect(write).rejects.toThrow();
    const timers = spies.flatMap(({ mock }) =>
      mock.results.map(({ value }) => value as NodeJS.Timeout),
    );
    // The pool has a timer for each idle client, which unlike ours keeps the process alive.
    const running = () =>
      timers.filter((timer) => !Reflect.get(timer, '_destroyed') && !timer.hasRef());
    expect(running()).not.toEqual([]);
    await app.close();
    expect(running()).toEqual([]);
  }, 20_000);
});
