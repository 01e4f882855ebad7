// One instance of an application that follows PostgreSQL. Its parent calls the functions of `Instance`.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import type * as main from '../../lib/index.js';
import type * as follow from '../../lib/postgres/index.js';
import type * as redis from '../../lib/stores/redis/index.js';

export interface InstanceOptions {
  readonly url: string;
  readonly store?: { redis: object } | { directory: string } | { keyv: string };
  /** The URLs of a release's entry points, in place of today's. */
  readonly release?: { main: string; redis: string; postgres: string };
}

export type Instance = typeof instance;

const { url, store, release } = JSON.parse(process.argv[2]) as InstanceOptions;
const { Cached, CacheModule, CacheService }: typeof main = release
  ? await import(release.main)
  : await import('../../lib/index.js');
const { postgres }: typeof follow = release
  ? await import(release.postgres)
  : await import('../../lib/postgres/index.js');
const { redisStore }: typeof redis = release
  ? await import(release.redis)
  : await import('../../lib/stores/redis/index.js');

// A busy machine must not make a store time out, since writes then go on without it.
const timeout = 30_000;

async function openStore() {
  if (store === undefined) return undefined;
  if ('redis' in store) return redisStore({ timeout, ...store.redis } as redis.RedisStoreOptions);
  const { fileStore } = await import('../../lib/stores/file/index.js');
  if ('directory' in store) return fileStore({ timeout, ...store });
  const { keyvStore } = await import('../../lib/stores/keyv/index.js');
  const { createKeyv } = await import('@keyv/redis');
  return keyvStore(createKeyv(store.keyv, { throwOnErrors: true }), { timeout });
}

const pool = new pg.Pool({ connectionString: url, max: 10 });
const warnings: string[] = [];

class Reader {
  @Cached()
  async read(sql: string) {
    return (await pool.query(sql)).rows;
  }
}

const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [CacheModule.forRoot({ follow: postgres(), store: await openStore(), ttl: '1h' })],
    providers: [Reader],
  },
  { logger: { log() {}, warn: (text) => warnings.push(text), error: console.error } },
);
const reader = app.get(Reader);

const readCounter = async (): Promise<number> =>
  (await reader.read('select n from counters where id = 1'))[0].n;
const SET = 'update counters set n = $1 where id = 1';

const inTransaction = (lock: string) => async (client: pg.PoolClient) => {
  await client.query('begin');
  await client.query(lock);
  await client.query(SET, [(await readCounter()) + 1]);
  await client.query('commit');
};

/** Each takes a lock, reads the counter through the cache, and writes it plus one. */
const INCREMENTS = {
  'a row lock': inTransaction('select from counters where id = 1 for update'),
  'an advisory lock': inTransaction('select pg_advisory_xact_lock(1)'),
  async 'a lock that a single statement gives back'(client: pg.PoolClient) {
    const hasRows = async (sql: string) => (await client.query(sql)).rowCount === 1;
    const take = 'insert into locks values (1) on conflict do nothing';
    while ((await hasRows('select from locks')) || !(await hasRows(take))) await sleep(1);
    await client.query(`with unlocked as (delete from locks) ${SET}`, [(await readCounter()) + 1]);
  },
};

export type Lock = keyof typeof INCREMENTS;

const instance = {
  read: (sql: string) => reader.read(sql),
  run: async (sql: string) => (await pool.query(sql)).rows,
  hits: async () => app.get(CacheService).stats().hits,
  warnings: async () => warnings,
  async increment(lock: Lock, workers: number, times: number) {
    const work = async () => {
      const client = await pool.connect();
      for (let left = times; left > 0; left--) await INCREMENTS[lock](client);
      client.release();
    };
    await Promise.all(Array.from({ length: workers }, work));
  },
};

process.on('message', async ([id, name, args]: [number, keyof Instance, unknown[]]) => {
  process.send?.([id, await Reflect.apply(instance[name], undefined, args)]);
});
process.on('disconnect', () => process.exit());
process.send?.([0]);
