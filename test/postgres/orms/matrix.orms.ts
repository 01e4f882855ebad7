import 'reflect-metadata';
import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Param, UseInterceptors } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { build } from 'esbuild';
import { CacheInterceptor, CacheModule, type CacheModuleOptions } from '../../../lib/index.js';
import { prismaExtension } from '../../../lib/postgres/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';
import { useApps } from '../../support/cached-app.js';
import { runSql } from '../../support/postgres.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { until } from '../../support/source.js';
import type { Orm, Queries } from './adapters/adapter.js';
import { ORMS } from './adapters/index.js';
import { Blog, following, IDS, poolSize, ROWS, useDatabases } from './harness.js';
import type { Request } from './other-process.js';

const createDatabase = useDatabases();
const apps = useApps(following);
let redis: RedisServer;
let otherProcess: ChildProcess;

beforeAll(async () => {
  const outfile = resolve('node_modules/.cache/nestjs-cached/orms-process.mjs');
  await build({
    ...{ entryPoints: ['test/postgres/orms/other-process.ts'], outfile, bundle: true },
    ...{ packages: 'external', platform: 'node', format: 'esm' },
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
  });
  otherProcess = fork(outfile);
  redis = await startRedis();
});
afterAll(async () => {
  otherProcess.kill();
  await redis.stop();
});
// Each application here is healthy.
afterEach(() => expect([...apps.logs.warn, ...apps.logs.error]).toEqual([]));

const newRedis = () => ({ url: redis.url, prefix: randomUUID(), timeout: 10_000 });
const STORES: [string, () => CacheModuleOptions][] = [
  ['memory', () => ({})],
  ['Redis', () => ({ store: redisStore(newRedis()) })],
];

type Reads = Pick<Queries, 'author' | 'authorByEmail' | 'article' | 'authors'>;
const READS = {
  'by key': (from: Reads) => Promise.all(IDS.map((id) => from.author(id))),
  'by unique key': (from: Reads) =>
    Promise.all(IDS.map((id) => from.authorByEmail(`${id}@example.com`))),
  article: (from: Reads) => Promise.all(IDS.map((id) => from.article(id))),
  list: async (from: Reads) => from.authors(),
};

describe.each(Object.entries(ORMS))('%s', (name, open) => {
  let url: string;
  let orm: Orm;
  const openOrm = (url: string, synchronize = false) =>
    open({ url, poolSize, synchronize }, prismaExtension());

  // So its pool is older than any application.
  beforeAll(async () => {
    url = await createDatabase();
    orm = await openOrm(url);
  }, 120_000);
  afterAll(() => orm.close());

  async function startBlog(options: CacheModuleOptions, on = orm) {
    if (on === orm) await runSql(url, ROWS);
    return (await apps.start([{ provide: Blog, useValue: new Blog(on) }], options)).get(Blog);
  }

  /** Compares every cached read with the database, and returns how many loads each kind needed. */
  async function check(blog: Blog, on = orm) {
    const loads: Record<string, number> = {};
    for (const [kind, read] of Object.entries(READS)) {
      const before = blog.loads;
      expect(JSON.stringify(await read(blog))).toBe(JSON.stringify(await read(on)));
      loads[kind] = blog.loads - before;
    }
    return loads;
  }

  // A cascade is followed by its foreign key, which a statement of each of these two does not select.
  const articlesPerDelete = ['TypeORM', 'Kysely'].includes(name) ? IDS.length : 1;
  const NO_LOADS = { 'by key': 0, 'by unique key': 0, article: 0, list: 0 };
  const ONE_ROW = { 'by key': 1, 'by unique key': 1, article: 1, list: 1 };

  describe.each(STORES)('on %s', (_store, options) => {
    it('loads again only what read the row of an update, a save, an upsert or a delete', async () => {
      const blog = await startBlog(options());
      await check(blog);
      const loads: Record<string, object> = { none: await check(blog) };
      const writes = {
        update: () => orm.update(3, 'Updated'),
        save: () => (orm.save ?? orm.update)(4, 'Saved'),
        upsert: () => orm.upsert({ id: 5, email: '5@example.com', name: 'Upserted' }),
        delete: () => orm.delete(6),
      };
      for (const [kind, write] of Object.entries(writes)) {
        await write();
        loads[kind] = await check(blog);
      }
      expect(loads).toEqual({
        ...{ none: NO_LOADS, update: ONE_ROW, save: ONE_ROW, upsert: ONE_ROW },
        delete: { ...ONE_ROW, article: articlesPerDelete },
      });
    });

    it('shows an inserted row to the reads that found nothing, and keeps the other rows', async () => {
      const blog = await startBlog(options());
      const names = async () => [await blog.nameOf(21), (await blog.authorByEmail('new'))?.name];
      await check(blog);
      expect(await names()).toEqual([undefined, undefined]);
      await orm.insert({ email: 'new', name: 'New' });
      expect(await names()).toEqual(['New', 'New']);
      expect(await check(blog)).toMatchObject({ 'by key': 0, 'by unique key': 0, list: 1 });
    });

    it('follows a cached route', async () => {
      @Controller()
      @UseInterceptors(CacheInterceptor)
      class Articles {
        @Get(':id') find(@Param('id') id: string) {
          return orm.article(Number(id));
        }
      }
      await runSql(url, ROWS);
      const imports = [CacheModule.forRoot({ ...following(), ...options() })];
      const module = await Test.createTestingModule({ imports, controllers: [Articles] }).compile();
      const app = module.createNestApplication({ forceCloseConnections: true });
      try {
        await app.listen(0, '127.0.0.1');
        const get = async (id: number) => {
          const response = await fetch(`${await app.getUrl()}/${id}`);
          const { author } = (await response.json()) as { author: { name: string } };
          return `${response.headers.get('x-cache')} ${author.name}`;
        };
        await Promise.all(IDS.map(get));
        expect(await Promise.all(IDS.map(get))).toEqual(IDS.map((id) => `HIT Author ${id}`));
        await Promise.all(IDS.map((id) => orm.update(id, `New ${id}`)));
        expect(await Promise.all(IDS.map(get))).toEqual(IDS.map((id) => `MISS New ${id}`));
      } finally {
        await app.close();
      }
    });

    it('shows a write to its transaction at once, and to others at the commit', async () => {
      const blog = await startBlog(options());
      await check(blog);
      await blog.transaction(async (queries) => {
        await queries.update(1, 'Mine');
        expect(await blog.nameOf(1)).toBe('Mine');
        expect(await blog.outsideTransaction(() => blog.nameOf(1))).toBe('Author 1');
        expect((await blog.article(1))?.author.name).toBe('Mine');
        expect(await blog.loadsOf(() => blog.author(2))).toBe(0);
      });
      expect(await check(blog)).toEqual(ONE_ROW);
    });

    it('keeps nothing of a transaction or a savepoint that is rolled back', async () => {
      const blog = await startBlog(options());
      const undone = (id: number) =>
        expect(
          blog.transaction(async (queries) => {
            await queries.update(id, 'Undone');
            throw new Error(await blog.nameOf(id));
          }),
        ).rejects.toThrow(/^Undone$/);
      await undone(1);
      await check(blog);
      await blog.transaction(async (queries) => {
        await queries.update(2, 'Kept');
        await undone(3);
        expect([await blog.nameOf(2), await blog.nameOf(3)]).toEqual(['Kept', 'Author 3']);
      });
      await check(blog);
      expect([await blog.nameOf(1), await blog.nameOf(2)]).toEqual(['Author 1', 'Kept']);
    });

    it('does not let transactions that fill the pool wait for a load that has no connection', async () => {
      const blog = await startBlog(options());
      let begun = 0;
      const inside = Array.from({ length: poolSize }, () =>
        blog.transaction(async (queries) => {
          await queries.author(2);
          begun++;
          await until(() => blog.loads > 0);
          return blog.nameOf(1);
        }),
      );
      await until(() => begun === poolSize);
      const names = await Promise.all([blog.nameOf(1), ...inside]);
      expect(names).toEqual(Array(poolSize + 1).fill('Author 1'));
    });

    it('stays right through 20 transactions at once', async () => {
      const blog = await startBlog(options());
      const rename = (id: number) =>
        blog.transaction(async (queries) => {
          await blog.authors();
          await queries.update(id, `New ${id}`);
          return blog.nameOf(id);
        });
      const [names] = await Promise.all([Promise.all(IDS.map(rename)), READS['by key'](blog)]);
      expect(names).toEqual(IDS.map((id) => `New ${id}`));
      await check(blog);
    });
  });

  it('hears of the writes of another process', async () => {
    const request: Request = { orm: name, url, redis: newRedis() };
    const blog = await startBlog({ store: redisStore(request.redis) });
    await check(blog);
    otherProcess.send(request);
    await once(otherProcess, 'message');
    expect(await check(blog)).toMatchObject({ 'by key': 2, 'by unique key': 2, list: 1 });
  });

  it('follows a migration while the application runs, and by row after it', async () => {
    const own = await openOrm(await createDatabase());
    try {
      const blog = await startBlog({}, own);
      await check(blog, own);
      await own.migrate();
      expect(await blog.nameOf(1)).toBe('Migrated');
      await check(blog, own);
      await own.update(1, 'Updated');
      expect(await check(blog, own)).toEqual(ONE_ROW);
    } finally {
      await own.close();
    }
  });

  it('follows tables that the ORM creates as the application starts', async () => {
    const empty = await createDatabase('');
    const app = await apps.start([
      { provide: 'orm', useFactory: () => openOrm(empty, true) },
      { provide: Blog, useFactory: (own: Orm) => new Blog(own), inject: ['orm'] },
    ]);
    const [own, blog] = [app.get<Orm>('orm'), app.get(Blog)];
    try {
      await runSql(empty, ROWS);
      await check(blog, own);
      await own.update(1, 'Updated');
      expect(await check(blog, own)).toEqual(ONE_ROW);
    } finally {
      await own.close();
    }
  });
});
