import { expect, it } from '@jest/globals';
import { postgres } from '../../../lib/postgres/index.js';
import { cachedFunction, load } from '../../support/cached-function.js';
import { ownersIn, useTenants } from './harness.js';
import { ITEMS } from './ways.js';

const apps = useTenants();
const { DataSource } = load('typeorm');
const USERS = 'select owner from users';

interface Orm {
  read(sql: string): Promise<unknown[]>;
  close(): Promise<unknown>;
}

function sequelize(url: string, options: object): Orm {
  const orm = new (load('sequelize').Sequelize)(url, { logging: false, ...options });
  return { read: (sql) => orm.query(sql, { type: 'SELECT' }), close: () => orm.close() };
}

/** Each with a read, its result, and how many loads it takes until an entry is stored. */
const ORMS: [string, (url: string) => Orm | Promise<Orm>, string, string, number][] = [
  [
    'the options of TypeORM',
    async (url) => {
      const extra = { options: '-c search_path=a,public' };
      const orm = new DataSource({ type: 'postgres', url, schema: 'a', extra });
      await orm.initialize();
      return { read: (sql) => orm.query(sql), close: () => orm.destroy() };
    },
    ...([ITEMS, 'a', 1] as const),
  ],
  ...([[ITEMS, 'a', 2] as const, [USERS, 'all', 1] as const].map((expected) => [
    'the searchPath of Knex',
    (connection: string): Orm => {
      const orm = load('knex')({ client: 'pg', connection, searchPath: ['a', 'public'] });
      return { read: async (sql) => (await orm.raw(sql)).rows, close: () => orm.destroy() };
    },
    ...expected,
  ]) as typeof ORMS),
  [
    'the options of Sequelize',
    (url) => sequelize(url, { dialectOptions: { options: '-c search_path=a,public' } }),
    ...([ITEMS, 'a', 1] as const),
  ],
  [
    'the searchPath of Sequelize',
    (url) => sequelize(url, { searchPath: 'public', dialectOptions: { prependSearchPath: true } }),
    ...([USERS, 'all', 1] as const),
  ],
];

it.each(ORMS)('one path for everyone, by %s, is cached', async (_, open, sql, owner, loads) => {
  const read = async () => ownersIn({ rows: await orm.read(sql) });
  const follow = postgres({ pg: load('pg') as object });
  const { find, method } = await cachedFunction(apps, read, {}, { follow });
  const orm: Orm = await open(apps.urlOf('app'));
  try {
    for (let i = 0; i < 5; i++) expect(await find()).toBe(owner);
    expect(method.mock.calls.length).toBeLessThanOrEqual(loads);
    expect(apps.logs.warn).toEqual([]);
  } finally {
    await orm.close();
  }
});
