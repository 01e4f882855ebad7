import { beforeAll, describe, expect, it } from '@jest/globals';
import type pg from 'pg';
import { type Sql, usePostgres } from './harness.js';

/* A write costs only the entries that it changes. */

const SCHEMA = `
  create table users (id int primary key, email text unique, name text, last_seen_at timestamptz);
  create table articles (
    id int primary key, author int references users, slug text, title text, likes int default 0);
  create table comments (
    id serial primary key, article int references articles on delete cascade,
    author int references users, body text);
  create table tags (id int primary key, name text);
  create table article_tags (
    article int references articles on delete cascade, tag int references tags,
    primary key (article, tag))`;

/** Articles 3 and 4 have the comments 31 to 33 and 41 to 43. User n wrote article n and its comments. */
const ROWS = `
  delete from articles; delete from users; delete from tags;
  insert into users select n, n || '@x', 'User ' || n from generate_series(1, 6) n;
  insert into articles select n, n, 'slug-' || n, 'Title ' || n from generate_series(1, 6) n;
  insert into comments select a * 10 + n, a, a, 'Body' from generate_series(3, 4) a, generate_series(1, 3) n;
  insert into tags values (1, 'one'), (2, 'two'), (3, 'three');
  insert into article_tags values (3, 1), (4, 2)`;

const { startReader, state, logs } = usePostgres();
let config: pg.PoolConfig;
beforeAll(async () => {
  config = { connectionString: await state.server.createDatabase(SCHEMA) };
});

const comment = (article: number): Sql => [
  `insert into comments (article, author, body) values ($1, 1, 'New')`,
  article,
];
const edit = (id: number, end = ''): Sql => [
  `update comments set body = body || '!' where id = $1 ${end}`,
  id,
];
const remove = (id: number, end = ''): Sql => [`delete from comments where id = $1 ${end}`, id];
const like = (id: number): Sql => ['update articles set likes = likes + 1 where id = $1', id];
const rename = (id: number): Sql => [`update users set name = name || '!' where id = $1`, id];
const SEEN = 'update users set last_seen_at = now()';

/** Their statements or their RETURNING name article 4. */
const ON_ARTICLE_4 = [
  comment(4),
  edit(41, 'returning *'),
  edit(41, 'and article = 4'),
  `update comments set body = 'x' where article = 4`,
  remove(41, 'returning *'),
  remove(42, 'and article = 4'),
  'delete from comments where article = 4',
  'delete from articles where id = 4',
];
/** These name only a key, which is enough for a read that shows the keys of all its rows. */
const BY_KEY = [edit(43), remove(43)];

const CASES: [name: string, read: Sql, harmless: Sql[], changes: Sql[]][] = [
  [
    'the comments of an article',
    ['select * from comments where article = $1 order by id', 3],
    [...BY_KEY, ...ON_ARTICLE_4],
    [comment(3), edit(31), remove(31), 'update comments set article = 5 where id = 32'],
  ],
  [
    'an empty list',
    'select * from comments where article = 5',
    [...BY_KEY, comment(3), ...ON_ARTICLE_4],
    ['update comments set article = 5 where id = 31'],
  ],
  [
    'a first page',
    ['select * from comments where article = $1 order by id limit $2 offset $3', 3, 2, 0],
    [...BY_KEY, ...ON_ARTICLE_4, edit(33)],
    [edit(32), remove(31)],
  ],
  [
    'a later page',
    ['select * from comments where article = $1 order by id limit $2 offset $3', 3, 1, 1],
    ON_ARTICLE_4,
    [edit(32), remove(31)],
  ],
  [
    'a count',
    'select count(*) from comments where article = 3',
    [edit(31), ...ON_ARTICLE_4],
    [comment(3), remove(31), 'delete from articles where id = 3'],
  ],
  [
    'a parent with its joined children',
    `select a.title, c.id, c.body from articles a left join comments c on c.article = a.id
     where a.id = 3 order by c.id`,
    [...BY_KEY, like(3), ...ON_ARTICLE_4],
    [comment(3), edit(31), remove(31), `update articles set title = 'x' where id = 3`],
  ],
  [
    'a parent that is found by its slug, with its children as JSON',
    `select a.id, (select json_agg(c order by c.id) from comments c where c.article = a.id)
     from articles a where slug = 'slug-3'`,
    [...BY_KEY, ...ON_ARTICLE_4],
    [comment(3), edit(31), remove(31)],
  ],
  ...[
    'c.*, u.id as u, u.name from comments c left join users u on u.id = c.author',
    'c.*, u.name from comments c left join users u on u.id = c.author',
    'c.*, u.name from comments c join users u on u.id = c.author',
  ].map((list): (typeof CASES)[number] => [
    `a list with its owners: ${list}`,
    `select ${list} where article = 3 order by c.id`,
    [rename(4), SEEN, 'insert into users values (9)', ...BY_KEY, ...ON_ARTICLE_4],
    [rename(3), comment(3), rename(1), 'update comments set author = 2 where id = 31'],
  ]),
  [
    'a many-to-many',
    'select t.* from tags t join article_tags p on p.tag = t.id where p.article = 3 order by t.id',
    [
      'insert into article_tags values (4, 1)',
      'delete from article_tags where article = 4 and tag = 1',
      `insert into tags values (4, 'four')`,
      `update tags set name = 'x' where id = 2`,
      'delete from articles where id = 4',
    ],
    [
      'insert into article_tags values (3, 2)',
      `update tags set name = 'y' where id = 2`,
      'delete from article_tags where article = 3 and tag = 1',
    ],
  ],
  [
    'a unique value that is absent',
    `select * from users where email = 'new@x'`,
    [`insert into users values (8, 'other@x')`, rename(1), 'delete from users where id = 8'],
    [`insert into users values (9, 'new@x')`],
  ],
  [
    'some columns of a row',
    'select name from users where id = 1',
    [SEEN, `${SEEN} where id = 1`],
    [rename(1)],
  ],
  [
    'the front page',
    'select * from articles order by id desc limit 2',
    [like(3), 'delete from articles where id = 3'],
    [like(6), 'insert into articles values (7)', 'delete from articles where id = 7'],
  ],
  [
    'a page of keys, as MikroORM reads it',
    `select a.* from articles a where a.id in (select id from (
       select a.id from articles a left join article_tags p on p.article = a.id
       where p.tag = 1 and a.slug = 'slug-3' group by a.id order by min(a.title) limit 2) a)`,
    [`update articles set slug = 'other' where id = 4`, like(4)],
    [like(3), `update articles set slug = 'other' where id = 3`],
  ],
  [
    'the most liked',
    'select id from articles order by likes desc, id limit 2',
    [`update articles set title = 'x'`],
    [like(6)],
  ],
  [
    'a search',
    `select * from articles where title ilike '%3%'`,
    [like(4)],
    [like(3), `update articles set title = '33' where id = 4`],
  ],
  [
    'a slug with no index',
    `select * from articles where slug = 'slug-3'`,
    [like(4), `update articles set slug = 'other' where id = 4`],
    [like(3), `update articles set slug = 'slug-3' where id = 4`],
  ],
  [
    'a list with a second filter',
    `select * from comments where article = 3 and body = 'Body' order by id`,
    [
      `update comments set body = 'x' where id = 41`,
      `update comments set body = 'Body' where id = 41 returning *`,
    ],
    [
      `update comments set body = 'x' where id = 31`,
      `update comments set body = 'Body' where id = 31`,
    ],
  ],
  [
    'a row that a delete may cascade to',
    'select * from comments where id = 31',
    ['delete from articles where id = 4'],
    ['delete from articles where id = 3'],
  ],
];

async function start() {
  const started = await startReader({}, config);
  await started.run(ROWS);
  return started;
}

it.each(CASES)('%s', async (_, read, harmless, changes) => {
  const { survives, run } = await start();
  for (const write of harmless) expect([write, await survives(read, write)]).toEqual([write, true]);
  for (const write of changes) {
    const before = (await run(read)).rows;
    await survives(read, write);
    expect((await run(read)).rows).not.toEqual(before);
  }
  expect(logs.warn).toEqual([]);
});

describe('a read after a write of its own transaction is not stored', () => {
  it.each([
    ['select * from comments where article = 3 order by id', 'delete from comments where id = 31'],
    ['select * from users where id = 9', 'insert into users values (9)'],
    [`select * from users where email = '1@x'`, `update users set email = 'x' where id = 1`],
    ['select * from articles order by id desc limit 2', 'delete from articles where id = 6'],
  ])('%s, after %s', async (read, write) => {
    const { reader, pool, run } = await start();
    const client = await pool.connect();
    await client.query(`begin; ${write}`);
    const inside = await reader.read(read, client);
    await client.query('rollback');
    client.release();
    const { rows } = await run(read);
    expect(inside).not.toEqual(rows);
    expect(await reader.read(read)).toEqual(rows);
  });
});
