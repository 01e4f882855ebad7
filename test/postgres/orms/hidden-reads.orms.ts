import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import type { EntityManager, FlushMode, MikroORM } from '@mikro-orm/postgresql';
import DataLoader from 'dataloader';
import type { Pool } from 'pg';
import { Cached } from '../../../lib/index.js';
import { useApps } from '../../support/cached-app.js';
import type { Article, Author } from './adapters/adapter.js';
import { newMikroOrm } from './adapters/mikro-orm.js';
import { newPool } from './adapters/pg.js';
import { following, IDS, poolSize, useDatabases } from './harness.js';

const createDatabase = useDatabases();
const apps = useApps(following);

describe('a DataLoader inside a cached method', () => {
  let pool: Pool;
  let loader: DataLoader<number, string>;

  beforeEach(async () => {
    pool = newPool({ url: await createDatabase(), poolSize });
  });
  afterEach(() => pool.end());

  const newLoader = () =>
    new DataLoader<number, string>(async (ids) => {
      const { rows } = await pool.query<Author>('select * from author where id = any($1)', [ids]);
      return ids.map((id) => rows.find((row) => row.id === id)!.name);
    });

  class Names {
    @Cached() async one(id: number) {
      return loader.load(id);
    }

    @Cached() async other(id: number) {
      return loader.load(id);
    }

    @Cached() async slow(id: number) {
      return sleep(5, await loader.load(id));
    }

    @Cached() async ofArticle(id: number) {
      const [{ rows }, name] = await Promise.all([
        pool.query('select * from article where id = $1', [id]),
        loader.load(id),
      ]);
      return rows.length > 0 ? name : undefined;
    }
  }

  it.each<[string, (names: Names, id: number) => Promise<string | undefined>]>([
    ['one method', (names, id) => names.one(id)],
    ['two methods', (names, id) => (id === 1 ? names.one(id) : names.other(id))],
    ['an uncached caller first', (names, id) => (id === 1 ? loader.load(id) : names.one(id))],
    ['a method that goes on', (names, id) => (id === 1 ? loader.load(id) : names.slow(id))],
    ['a method with a statement of its own', (names, id) => names.ofArticle(id)],
    [
      'an uncached caller, and a method with a statement of its own',
      (names, id) => (id === 1 ? loader.load(id) : names.ofArticle(id)),
    ],
  ])('leaves no stale entry when it merges the calls of %s', async (_, read) => {
    const { service } = await apps.serve(Names);
    for (const word of ['First', 'Second', 'Third']) {
      for (const id of IDS)
        await pool.query('update author set name = $2 where id = $1', [id, `${word} ${id}`]);
      loader = newLoader();
      const names = await Promise.all(IDS.map((id) => read(service, id)));
      expect(names).toEqual(IDS.map((id) => `${word} ${id}`));
    }
  });
});

describe("MikroORM's identity map", () => {
  let orm: MikroORM;
  let em: EntityManager;

  beforeEach(async () => {
    orm = await newMikroOrm({ url: await createDatabase(), poolSize });
  });
  afterEach(() => orm.close());

  class Names {
    @Cached() async one(id: number) {
      return (await em.findOneOrFail<Author>('Author', id)).name;
    }

    @Cached() async ofArticle(id: number) {
      const article = await em.findOneOrFail<Article>('Article', id);
      return (await em.findOneOrFail<Author>('Author', article.author.id)).name;
    }
  }

  it('is watched through a provider, and the warning names the remedy', async () => {
    const service = (await apps.start([Names, { provide: 'orm', useValue: orm }])).get(Names);
    em = orm.em.fork();
    (await em.findOneOrFail<Author>('Author', 1)).name = 'Not flushed';
    em.setFlushMode('commit' as FlushMode);
    await service.ofArticle(1);
    expect(apps.logs.warn).toEqual([expect.stringContaining('Read with em.fork()')]);
  });

  it.each([
    ['one', 'a later load'],
    ['one', 'the first load'],
    ['ofArticle', 'a later load'],
    ['ofArticle', 'the first load'],
  ] as const)('leaves no stale entry of %s when it answers %s', async (method, which) => {
    const { service } = await apps.serve(Names);
    em = orm.em.fork();
    if (which === 'a later load') await service[method](2);
    // A guard has read the author earlier in the request.
    await em.findOneOrFail('Author', 1);
    expect(await service[method](1)).toBe('Author 1');
    await orm.em.fork().nativeUpdate<Author>('Author', 1, { name: 'New' });
    em = orm.em.fork();
    expect(await service[method](1)).toBe('New');
  });
});
