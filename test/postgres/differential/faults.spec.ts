import { beforeAll, expect, it } from '@jest/globals';
import type pg from 'pg';
import { Catalog } from '../../../lib/postgres/dialect/catalog/catalog.js';
import { readCatalog, usePlanning } from '../planning.js';
import { run } from './history.js';
import { staleAnswers } from './replay.js';
import { SCHEMA, type Sql } from './tables.js';

/* Statements that are easy to follow too narrowly. Each write changes the answer of its read. */

const { connect } = usePlanning();
let client: pg.Client;
let catalog: Catalog;
beforeAll(async () => {
  client = await connect(`${SCHEMA};
    create table words (id text primary key, x int, y int);
    insert into words values ('a', 1, 1);
    insert into users values (1, 1, 4, 1), (2, 2, 2, 2);
    insert into posts values (1, 1, null, 1, 1, 1), (2, 1, null, 1, 2, 2), (3, 2, null, 2, 3, 3);
    insert into notes values (1, 1, 1, 1), (2, 2, 1, 2)`);
  catalog = new Catalog((await readCatalog(client)).rows);
}, 60_000);

const CASES: [name: string, read: string | Sql, write: string][] = [
  [
    'a coalesce whose other value looks like a row',
    `select coalesce(json_agg(to_json(u)), '[{"id":5}]') from users u where id = 5`,
    'insert into users values (5)',
  ],
  [
    'a join that repeats rows under the LIMIT of a condition',
    `select u.id from users u where 2 in (
       select p.id from posts p left join notes n on n.owner = u.id order by p.id limit 2)`,
    'delete from notes where id = 2 returning *',
  ],
  [
    'a join that repeats the elements of an array in a condition',
    `select u.id from users u
     where cardinality(array(select 1 from posts p left join notes n on n.owner = u.id)) < 4`,
    'delete from notes where id = 2 returning *',
  ],
  [
    'an inner join ON true that drops rows from under a LIMIT',
    `select s.id from users u left join (
       (select id from notes order by id desc limit 1) s
       join lateral (select from users o where o.x = s.id + 3) o on true) on true`,
    'delete from notes where id = 2',
  ],
  [
    'an aggregate of a row that is absent, for a row that was found',
    `select u.id, s.j from users u, lateral (
       select json_agg(p.id) j from posts p where p.id = u.x) s where u.code = 1`,
    'insert into posts values (4)',
  ],
  [
    'an EXISTS that is true without a row',
    `select u.id from users u where exists (select from posts p where p.owner = u.id group by ())`,
    'insert into users values (5)',
  ],
  [
    'a name that skips the tables beside its subquery',
    'select (select s.z from posts p, (select x) s(z) limit 1) from users u where id = 1',
    'update users set x = 9 where id = 1',
  ],
  [
    'a column that USING merges with one of a CTE',
    `with w as (select 2 as id) select p.k
     from (select id from users where id = 1) s full join w using (id)
       join (select id as k, x as y from posts) p on p.k = id where p.y = 2`,
    'update posts set x = 9 where id = 2',
  ],
  [
    'an array of arrays',
    { text: 'select id from users where code = any($1)', values: [[[1, 5]]] },
    'insert into users values (5, 5)',
  ],
  [
    'a key that gains a space at its end',
    `select x from words where id = 'a'`,
    `update words set id = 'a ' where id = 'a'`,
  ],
  [
    'a function that returns a set in GROUP BY',
    `select u.id from users u left join lateral (
       select 1 from posts p where p.id = u.id group by generate_series(1, p.x)) s on true`,
    'update posts set x = 3 where id = 1',
  ],
  [
    'an aggregate of an outer SELECT, written in a subquery',
    'select distinct (select count(u.id)) from users u left join posts p on p.owner = u.id',
    'insert into posts values (4, 1)',
  ],
];

it.each(CASES)('follows %s', async (_, given, text) => {
  const read = typeof given === 'string' ? { text: given, values: [] } : given;
  const sql = { text, values: [] };
  await client.query('begin');
  try {
    const before = await run(client, read);
    const result = await run(client, sql);
    const after = await run(client, read);
    expect(after.rows).not.toEqual(before.rows);
    const history = {
      reads: [{ sql: read, result: before }],
      steps: [{ sql, result, changed: [[0, after] as const] }],
    };
    expect([...staleAnswers(history, catalog)]).toEqual([]);
  } finally {
    await client.query('rollback');
  }
});
