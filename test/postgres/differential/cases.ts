import type pg from 'pg';
import { type History, run } from './history.js';
import type { Sql } from './tables.js';

/* Statements that are easy to follow too narrowly, and that random ones seldom are. */

/** Beside the tables of tables.ts. */
export const ROWS = `
  create table words (id text primary key, x int, y int);
  insert into words values ('a', 1, 1), ('1e1', 7, 7);
  create table moves (part int, owner int, x int) partition by list (part);
  create index on moves (owner);
  create table moves_1 partition of moves for values in (1);
  create table moves_2 partition of moves for values in (2);
  create function bump() returns trigger language plpgsql as 'begin new.x := new.x + 1; return new; end';
  create trigger bump before insert on moves_2 for each row execute function bump();
  insert into moves values (1, 1, 1);
  insert into users values (1, 1, 4, 1), (2, 2, 2, 2);
  insert into posts values (1, 1, null, 1, 1, 1), (2, 1, null, 1, 2, 2), (3, 2, null, 2, 3, 3);
  insert into notes values (1, 1, 1, 1), (2, 2, 1, 2)`;

/** Each write changes the answer of its read. */
export const CASES: [name: string, read: string | Sql, write: string][] = [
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
  [
    'a list, when a write names its value and no key',
    'select id, x from posts where owner = 1',
    'update posts set x = 9 where owner = 1',
  ],
  [
    'a row that enters a list by another column',
    'select id from posts where owner = 1 and x > 1',
    'update posts set x = 5 where id = 1',
  ],
  [
    'a row that gets the value of a filter',
    'select id from posts where x = 5',
    'update posts set x = 5 where id = 1',
  ],
  [
    'a row that may get the value of a filter',
    'select id from posts where x = 5',
    'update posts set x = x + 4 where id = 1',
  ],
  [
    'a row that gets the value of a second filter',
    'select id from posts where owner = 1 and x = 5',
    'update posts set x = 5 where id = 1',
  ],
  [
    'a row that may get the value of a second filter',
    'select id from posts where owner = 1 and x = 5',
    'update posts set x = x + 4 where id = 1',
  ],
  [
    'a page of keys',
    `select p.id from posts p where p.id in (select id from posts group by id order by min(x) limit 1)`,
    'update posts set x = 0 where id = 3',
  ],
  [
    'a row before the OFFSET of a page of keys',
    `select p.id from posts p where p.id in (select id from posts order by id offset 1 limit 1)`,
    'delete from posts where id = 1',
  ],
  [
    'a page of keys with another condition',
    `select p.id from posts p where p.id in (select id from posts order by id limit 1) and p.x > 1`,
    'delete from posts where id = 1',
  ],
  [
    'a page of keys with an inner join',
    `select p.id from posts p join users u on u.id = p.x + 0 and u.id > 1 where p.id in (select id from posts order by id limit 1)`,
    'delete from posts where id = 1',
  ],
  [
    'a page of keys that depends on the outer row',
    `select p.id from posts p where p.id in (select q.id from posts q where q.id >= p.id - 1 and p.id > 1 order by q.id limit 1)`,
    'delete from posts where id = 1',
  ],
  [
    'a page of keys of another table',
    `select p.id from posts p where p.id in (select id from notes order by id limit 1)`,
    'delete from notes where id = 1',
  ],
  [
    'a page of keys by an aggregate of a joined table',
    `select p.id from posts p where p.id in (select q.id from posts q join posts r on r.owner = q.owner group by q.id order by max(r.x) desc, q.id limit 1)`,
    'update posts set x = 9 where id = 2',
  ],
  [
    'a count, when a delete shows its row',
    'select count(*) from posts where owner = 1',
    'delete from posts where id = 1 returning *',
  ],
  [
    'a write whose result is its plan, and not its RETURNING',
    `select x from words where id = 'a'`,
    'explain analyze update words set x = 2 where y = 1 returning id',
  ],
  [
    'a row that moves to a partition whose trigger on inserts changes it',
    'select x from moves where owner = 1',
    'update moves set part = 2 where owner = 1',
  ],
  [
    'an anti join',
    'select u.id, n.id from users u left join notes n on n.owner = u.id where n.id is null',
    'delete from notes where id in (1, 2)',
  ],
  [
    'an EXISTS for a row that is not shown',
    'select u.id from users u where exists (select from posts p where p.owner = u.id and x > 2)',
    'update posts set x = 5 where id = 1 returning *',
  ],
  [
    'a row before an OFFSET',
    'select id from posts order by id offset 1',
    'delete from posts where id = 1',
  ],
  [
    'a row that a WHERE drops from under a LIMIT',
    'select id from (select id, x from posts order by id limit 1) s where x > 1',
    'delete from posts where id = 1',
  ],
  [
    'a row that an ON drops from under a LIMIT',
    'select s.id from users u left join (select id, x from notes order by id limit 1) s on s.x = u.x',
    'delete from notes where id = 1',
  ],
  [
    'a pin outside a LIMIT',
    'select id from (select id, owner from posts order by id limit 1) s where owner = 2',
    'delete from posts where owner = 1',
  ],
  [
    'a group that HAVING drops',
    'select json_agg(id) from posts group by owner having count(*) < 2',
    'delete from posts where id = 1',
  ],
  [
    'a join that only repeats rows',
    'select u.id from users u left join posts p on p.owner = u.id',
    'insert into posts values (4, 1)',
  ],
  [
    'a join that repeats rows before an OFFSET',
    'select u.id from users u left join posts p on p.owner = u.id order by u.id offset 2',
    'insert into posts values (4, 1)',
  ],
  [
    'a join that repeats rows under a LIMIT inside a DISTINCT',
    `select distinct id from (
       select u.id from users u left join posts p on p.owner = u.id order by u.id limit 2) s`,
    'delete from posts where id = 1',
  ],
  [
    'a join that repeats counted rows inside a DISTINCT',
    'select distinct n from (select count(*) n from users u left join posts p on p.owner = u.id) s',
    'insert into posts values (4, 1)',
  ],
  [
    'a key that only a subquery shows',
    'select (select u.id from posts p where p.owner = u.id and p.x = 3 limit 1) from users u',
    'insert into posts values (4, 1, null, 1, 3)',
  ],
  [
    'a key that a cast to JSON changes',
    'select id::jsonb from words where x = 7',
    `delete from words where id = '1e1'`,
  ],
  [
    'a row that FILTER leaves out',
    'select json_agg(id) filter (where x > 1), count(*) from posts',
    'delete from posts where id = 1',
  ],
  [
    'a table that is joined with itself by its key',
    'select a.id from posts a join posts b on a.id = b.id',
    'insert into posts values (4)',
  ],
  [
    'an inner join with a row that is not shown',
    'select u.x, p.id from users u join posts p on p.k = u.x',
    'insert into posts values (4, null, null, 4)',
  ],
  [
    'the absent side of a LEFT JOIN',
    'select u.x, p.y from users u left join posts p on p.id = u.x',
    'insert into posts values (4, null, null, 1, 1, 1)',
  ],
  [
    'a subquery that finds nothing for a row that was found',
    'select u.id, (select p.id from posts p where p.id = u.x) from users u where code = 1',
    'insert into posts values (4)',
  ],
];

/** Leaves the rows as they were. */
export async function recordCase(
  client: pg.Client,
  given: string | Sql,
  text: string,
): Promise<History> {
  const read = typeof given === 'string' ? { text: given, values: [] } : given;
  const sql = { text, values: [] };
  await client.query('begin');
  const before = await run(client, read);
  const result = await run(client, sql);
  const after = await run(client, read);
  await client.query('rollback');
  return {
    reads: [{ sql: read, result: before }],
    steps: [{ sql, result, changed: [[0, after]] }],
  };
}
