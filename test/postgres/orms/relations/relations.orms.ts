import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Cached } from '../../../../lib/index.js';
import { useApps } from '../../../support/cached-app.js';
import { newPool } from '../adapters/pg.js';
import { following, useDatabases } from '../harness.js';
import { openDrizzle } from './drizzle.js';
import { openKysely } from './kysely.js';
import { openMikroOrm } from './mikro-orm.js';
import { openPrisma } from './prisma.js';
import { type Relations, ROWS, SCHEMA } from './relations.js';
import { openSequelize } from './sequelize.js';
import { openTypeorm } from './typeorm.js';

/* On the SQL that each ORM sends for relations, a write costs only the entries that it changes. */

const createDatabase = useDatabases();
const { serve, logs } = useApps(following);

const READS = {
  list: ['list', 3],
  empty: ['list', 5],
  page: ['page', 3],
  count: ['count', 3],
  withChildren: ['withChildren', 3],
  withOwners: ['withOwners', 3],
  withTags: ['withTags', 31],
} as const;
type Read = keyof typeof READS;
type Write = string | ((orm: Relations) => PromiseLike<unknown>);

const SHOW_ARTICLES: Read[] = ['list', 'page', 'withChildren', 'withOwners'];

/** A write, the reads that load again, and those that also do if it has no RETURNING. */
const CASES: [name: string, write: Write, loads: Read[], withoutReturning?: Read[]][] = [
  ["another author's new article", (orm) => orm.add(4), []],
  ["an edit of another author's article", (orm) => orm.retitle(42), [], ['page']],
  ["a delete of another author's article", (orm) => orm.remove(41), [], ['page', 'count']],
  ['a new name for another author', `update author set name = 'New' where id = 4`, []],
  ['a new author', `insert into author values (6, 'new', 'New')`, []],
  ['a tag on another article', 'insert into article_tag values (41, 1)', []],
  ['a new name for another tag', `update tag set name = 'New' where id = 2`, []],
  ['a new article', (orm) => orm.add(3), [...SHOW_ARTICLES, 'count']],
  ['a first article', (orm) => orm.add(5), ['empty']],
  ['an edit', (orm) => orm.retitle(32), SHOW_ARTICLES],
  ['a delete', (orm) => orm.remove(31), [...SHOW_ARTICLES, 'count', 'withTags']],
  ['a new name', `update author set name = 'New' where id = 3`, ['withChildren', 'withOwners']],
  ['a new tag', 'insert into article_tag values (31, 2)', ['withTags']],
  ['a new name for its tag', `update tag set name = 'New' where id = 1`, ['withTags']],
];

describe.each([
  ['TypeORM', openTypeorm],
  ['Prisma', openPrisma],
  ['Drizzle', openDrizzle],
  ['MikroORM', openMikroOrm],
  ['Sequelize', openSequelize],
  ['Kysely', openKysely],
])('%s', (_, open) => {
  let orm: Relations;
  let pool: ReturnType<typeof newPool>;
  beforeAll(async () => {
    const url = await createDatabase(SCHEMA);
    pool = newPool({ url, poolSize: 1 });
    orm = await open(url);
  }, 120_000);
  afterAll(() => Promise.all([orm.close(), pool.end()]));

  const uncached = (read: Read) => orm.reads[READS[read][0]]!(READS[read][1]);

  it.each(CASES.map(([name, ...rest]) => [name, rest] as const))(
    '%s',
    async (_name, [write, loads, withoutReturning = []]) => {
      const loaded = new Set<Read>();
      class Reader {
        @Cached() async read(read: Read) {
          loaded.add(read);
          return uncached(read);
        }
      }
      const { service } = await serve(Reader);
      const reads = (Object.keys(READS) as Read[]).filter((read) => orm.reads[READS[read][0]]);
      await pool.query(ROWS);
      for (const read of reads) await service.read(read);
      loaded.clear();
      await (typeof write === 'string' ? pool.query(write) : write(orm));
      for (const read of reads) expect(await service.read(read)).toEqual(await uncached(read));
      const expected = [...loads, ...(orm.returnsRows ? [] : withoutReturning)];
      expect([...loaded]).toEqual(reads.filter((read) => expected.includes(read)));
      expect(logs.warn).toEqual([]);
    },
  );
});
