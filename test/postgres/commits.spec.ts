import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import type pg from 'pg';
import { memoryStore, type StoreRecipe } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { gate, named } from '../follow/harness.js';
import { startProxy } from '../stores/redis/proxy.js';
import { runSql } from '../support/postgres.js';
import { eventually, type RedisServer, startRedis } from '../support/redis.js';
import { until } from '../support/source.js';
import { GatedStore } from './gated-store.js';
import { usePostgres } from './harness.js';

/* The moment of the commit, in what only PostgreSQL and pg have. test/follow has the general cases. */

const cleanUps: (() => unknown)[] = [];
afterEach(() => cleanUps.splice(0).forEach((cleanUp) => cleanUp()));
const { startReader, newPool, state, logs } = usePostgres();

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
  await runSql(
    state.url,
    `create function announce() returns trigger language plpgsql as $$
       begin perform pg_notify('changed', ''); return null; end $$;
     create trigger announce after update on profiles for each row execute function announce()`,
  );
});
afterAll(() => redis.stop());

const ANN = 'select name from users where id = 1';
const RENAME = `update users set name = 'New' where id = 1`;
const PIPELINE = { pipeline: true } as pg.PoolConfig;
const onRedis = (url = redis.url) => redisStore({ url, prefix: randomUUID(), timeout: 10_000 });

async function connect(config?: pg.PoolConfig) {
  const client = await newPool(config).connect();
  cleanUps.push(() => client.release());
  return client;
}

/** A client that hears nothing from the server until `hear` is called. */
async function deafClient(config?: pg.PoolConfig) {
  const proxy = await startProxy(state.server.port);
  const connectionString = state.url.replace(`${state.server.port}`, new URL(proxy.url).port);
  const client = await connect({ ...config, connectionString });
  cleanUps.push(() => proxy.stop());
  await client.query(ANN);
  proxy.hold((_, direction) => direction === 'reply');
  return { client, hear: () => proxy.release() };
}

describe.each<[string, () => StoreRecipe]>([
  ['memory', () => memoryStore()],
  ['Redis', () => onRedis()],
  ['a store without marks', () => new GatedStore(false)],
])('on %s, before the writer has its answer', (_, newStore) => {
  it.each([
    [
      'a trigger',
      'select bio as name from profiles where id = 10',
      `update profiles set bio = 'New' where id = 10`,
    ],
    ['the same text', ANN, `${RENAME}; notify changed`],
    ['a transaction in one text', ANN, `begin; ${RENAME}; select pg_notify('changed', ''); commit`],
  ])('whoever hears a NOTIFY from %s gets the new row', async (_, read, write) => {
    const { reader } = await startReader({ store: newStore() });
    const [listener, { client, hear }] = [await connect(), await deafClient()];
    await listener.query('listen changed');
    await reader.read(read);
    const [heard, written] = [once(listener, 'notification'), client.query(write)];
    await heard;
    expect(await reader.read(read)).toEqual(named('New'));
    hear();
    await written;
  });

  it.each<[string, string, string[], pg.PoolConfig?]>([
    [
      'an insert with a generated key',
      'select title as name from articles where id = 100',
      [`insert into articles (title) values ('New') returning id`],
    ],
    [
      'a write that enqueues a job',
      ANN,
      [`with job as (insert into log values ('job')) ${RENAME}`],
    ],
    ['a pipelined statement', ANN, ['select 1', RENAME], PIPELINE],
    ['a pipelined transaction', ANN, ['begin', RENAME, 'commit'], PIPELINE],
    [
      'the second of two pipelined transactions',
      ANN,
      ['begin', 'delete from log', 'commit', 'begin', RENAME, 'select 1', 'commit'],
      PIPELINE,
    ],
  ])('whoever has seen %s gets the new row', async (_, read, writes, config = {}) => {
    const { reader, run } = await startReader({ store: newStore() });
    const { client, hear } = await deafClient(config);
    await reader.read(read);
    const written = Promise.all(writes.map((sql) => client.query(sql)));
    await eventually(async () => expect((await run(read)).rows).toEqual(named('New')));
    expect(await reader.read(read)).toEqual(named('New'));
    hear();
    await written;
    expect(await reader.read(read)).toEqual(named('New'));
    expect(logs.warn).toEqual([]);
  });
});

it('a write costs only the rows that it turns out to change, although it marks more', async () => {
  const { survives } = await startReader({ store: onRedis() });
  const byEmail = `update users set name = 'New' where email = 'bob@x' returning id`;
  const insert = `insert into articles (title) values ('New') returning id`;
  expect(await survives(ANN, byEmail)).toBe(true);
  expect(await survives('select title from articles where id = 55', insert)).toBe(true);
});

it.each([
  ['a single statement', [RENAME]],
  ['a transaction', ['begin', RENAME, `update users set name = 'B' where id = 2`, 'commit']],
  ['a transaction that only reads', ['begin', ANN, 'commit']],
])('%s costs two round trips to Redis, or none without a write', async (_, statements) => {
  const proxy = await startProxy(redis.port);
  await startReader({ store: onRedis(proxy.url) });
  const client = await connect();
  // The first use of a script sends its text.
  for (const sql of [ANN, RENAME]) await client.query(sql);
  let [trips, last] = [0, 'reply'];
  proxy.hold((_, direction) => {
    if (direction === 'request' && last === 'reply') trips++;
    last = direction;
    return false;
  });
  for (const sql of statements) await client.query(sql);
  expect(trips).toBe(statements.includes(RENAME) ? 2 : 0);
  proxy.stop();
});

it('a write reaches the server only once its mark is in the store', async () => {
  const [store, marked] = [new GatedStore(), gate()];
  const { run } = await startReader({ store });
  store.beforeMark = () => marked;
  const written = run(RENAME);
  await until(() => store.marks.size === 1);
  for (let reads = 0; reads < 5; reads++) expect((await run(ANN)).rows).toEqual(named('Ann'));
  marked.open();
  await written;
  expect(store.marks.size).toBe(0);
});

it('a write in a pipeline does not wait for the marks of later writes, which keep their parameters', async () => {
  const [store, first, later] = [new GatedStore(), gate(), gate()];
  const { run } = await startReader({ store });
  const client = await connect(PIPELINE);
  await client.query(ANN);
  const gates = [first];
  store.beforeMark = () => gates.shift() ?? later;
  const ids = [2, 3];
  const before = client.query('select 1');
  const written = client.query(RENAME);
  const others = client.query(`update users set name = 'x' where id = any($1)`, [ids]);
  ids.length = 0;
  await before;
  first.open();
  await written;
  expect((await run(`select from users where name = 'x'`)).rowCount).toBe(0);
  later.open();
  expect((await others).rowCount).toBe(2);
});
