import 'reflect-metadata';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import type { DataSourceOptions } from 'typeorm';
import { Cached } from '../../../lib/index.js';
import { useApps } from '../../support/cached-app.js';
import { runSql } from '../../support/postgres.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import type { Author } from './adapters/adapter.js';
import { newMikroOrm } from './adapters/mikro-orm.js';
import { newPool } from './adapters/pg.js';
import { newDataSource } from './adapters/typeorm.js';
import { following, poolSize, useDatabases } from './harness.js';

const HOUR = 3_600_000;
const createDatabase = useDatabases();
const apps = useApps(following);
let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

interface CachingOrm {
  /** What the application has as a provider. */
  readonly instance: object;
  name(isCached: boolean): Promise<string>;
  /** Empties the ORM's cache, as the end of its TTL would. */
  clear(): Promise<unknown>;
  close(): Promise<unknown>;
}

async function typeorm(url: string, cache: DataSourceOptions['cache']): Promise<CachingOrm> {
  const source = await newDataSource({ url, poolSize }).setOptions({ cache }).initialize();
  // `synchronize` never releases a QueryRunner that it has made itself.
  const run = async (method: 'synchronize' | 'clear') => {
    const runner = source.createQueryRunner();
    await source.queryResultCache![method](runner).finally(() => runner.release());
  };
  await run('synchronize');
  await run('clear');
  const authors = source.getRepository<Author>('author');
  const on = Object(cache).alwaysEnabled ? undefined : HOUR;
  return {
    instance: source,
    name: async (isCached) =>
      (await authors.findOneOrFail({ where: { id: 1 }, cache: isCached && on })).name,
    clear: () => run('clear'),
    close: () => source.destroy(),
  };
}

function providerInMemory() {
  const saved = new Map<string, unknown>();
  const nothing = async () => undefined;
  return {
    ...{ connect: nothing, disconnect: nothing, synchronize: nothing, remove: nothing },
    getFromCache: async ({ query }: { query: string }) => saved.get(query),
    storeInCache: async (result: { query: string }) => void saved.set(result.query, result),
    isExpired: () => false,
    clear: async () => saved.clear(),
  } as never;
}

async function mikroOrm(url: string, how: 'findOne' | 'a query builder'): Promise<CachingOrm> {
  const orm = await newMikroOrm({ url, poolSize });
  return {
    instance: orm,
    async name(isCached) {
      const em = orm.em.fork();
      const cache = isCached && HOUR;
      const author = await (how === 'findOne'
        ? em.findOne<Author>('Author', 1, { cache })
        : em.qb<Author>('Author').where({ id: 1 }).cache(cache).getSingleResult());
      return author!.name;
    },
    clear: async () => orm.config.getResultCacheAdapter().clear(),
    close: () => orm.close(),
  };
}

/** Drizzle comes as an ES module here, as it does in most applications. */
async function drizzleOrm(url: string): Promise<CachingOrm> {
  const { drizzle } = await import('drizzle-orm/node-postgres');
  const { pgTable, integer, text } = await import('drizzle-orm/pg-core');
  const author = pgTable('author', { id: integer(), name: text().notNull() });
  const saved = new Map<string, unknown>();
  const cache = {
    strategy: () => 'all',
    get: async (key: string) => saved.get(key),
    put: async (key: string, rows: unknown) => void saved.set(key, rows),
    onMutate: async () => undefined,
  };
  const pool = newPool({ url, poolSize });
  const db = drizzle({ client: pool, cache: cache as never });
  return {
    instance: { db },
    async name(isCached) {
      const query = db.select().from(author).orderBy(author.id).limit(1);
      return (await (isCached ? query : query.$withCache(false)))[0].name;
    },
    clear: async () => saved.clear(),
    close: () => pool.end(),
  };
}

describe.each<[string, string, (url: string) => Promise<CachingOrm>]>([
  ['TypeORM', 'in the database', (url) => typeorm(url, true)],
  ['TypeORM', 'with alwaysEnabled', (url) => typeorm(url, { alwaysEnabled: true, duration: HOUR })],
  [
    'TypeORM',
    'in Redis',
    (url) => typeorm(url, { type: 'ioredis', options: { host: '127.0.0.1', port: redis.port } }),
  ],
  ['TypeORM', 'with a provider', (url) => typeorm(url, { provider: providerInMemory })],
  ['MikroORM', 'for findOne', (url) => mikroOrm(url, 'findOne')],
  ['MikroORM', 'for a query builder', (url) => mikroOrm(url, 'a query builder')],
  ['Drizzle', 'for all queries', drizzleOrm],
])("%s's result cache, %s", (ormName, _, open) => {
  let orm: CachingOrm;
  let url: string;
  afterEach(() => orm.close());

  class Names {
    loads = 0;

    @Cached() async name(isCached: boolean) {
      this.loads++;
      return orm.name(isCached);
    }

    /** It has a statement of its own, so that it does not stand out by sending none. */
    @Cached() async nameBesideArticles() {
      const pool = newPool({ url, poolSize });
      await pool.query('select * from article').finally(() => pool.end());
      return orm.name(true);
    }
  }

  async function start() {
    url = await createDatabase();
    orm = await open(url);
    return (await apps.start([Names, { provide: 'orm', useValue: orm.instance }])).get(Names);
  }

  it('keeps a load that it has answered from being stored, and names the remedy', async () => {
    const names = await start();
    await orm.name(true);
    await runSql(url, "update author set name = 'New' where id = 1");
    expect(await names.nameBesideArticles()).toBe('Author 1');
    await orm.clear();
    expect(await names.nameBesideArticles()).toBe('New');
    expect(apps.logs.warn).toEqual([
      expect.stringMatching(new RegExp(`${ormName}'s .*cache answered.*false`)),
    ]);
  });

  it('costs nothing where a query goes past it', async () => {
    const names = await start();
    await orm.name(true);
    await names.name(false);
    await names.name(false);
    expect([names.loads, apps.logs.warn]).toEqual([1, []]);
  });
});
