import { describe, expect, it } from '@jest/globals';
import { type Sql, usePostgres } from './harness.js';

const { startReader, logs } = usePostgres();

const user = (id: unknown): Sql => ['select name from users where id = $1', id];
const rename = (id: unknown): Sql => [`update users set name = name || '!' where id = $1`, id];
const retitle = (id: number): Sql => `update articles set title = title || '!' where id = ${id}`;
const setBio = (id: number): Sql => `update profiles set bio = bio || '!' where id = ${id}`;
const wrapped = (sql: string): Sql =>
  `create or replace function pg_temp.f(out n int) as $$ begin ${sql}; end $$ language plpgsql;
   select f.* from pg_temp.f(); drop function if exists pg_temp.f();`;
const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const JOINED = 'from articles a left join users u on u.id = a.author';
const COMMENTS = `select n from stats where name = 'comments'`;

/** A read, the writes that must leave its entry alone, and the writes that each change its answer. */
type Case = [name: string, read: Sql, unrelated: Sql[], changes: Sql[]];

const READS: Case[] = [
  [
    'a primary key',
    user(1),
    [rename(2), retitle(1), 'update other.users set name = 1'],
    [rename(1)],
  ],
  [
    'a key written in the text',
    'select name from public.users u where 1 = u.id',
    [rename(2)],
    [rename(1)],
  ],
  [
    'a key that is missing',
    user(5),
    [rename(1), 'insert into users values (6)'],
    ['insert into users values (5)'],
  ],
  [
    'IN',
    'select name from users where id in (1, 2) order by id',
    [rename(3)],
    [rename(1), rename(2)],
  ],
  [
    '= ANY',
    ['select name from users where id = any($1::int[]) order by id', [1, 2]],
    [rename(3)],
    [rename(2)],
  ],
  [
    'OR of keys',
    'select name from users where id = 1 or id = 2 order by id',
    [rename(3)],
    [rename(2)],
  ],
  [
    'OR of a key and another column',
    'select name from users where id = 1 or team = 2 order by id',
    [],
    [rename(3)],
  ],
  ['NOT IN', 'select name from users where id not in (1) order by id', [], [rename(2)]],
  ['NOT', 'select name from users where not (id = 1) order by id', [], [rename(2)]],
  ['a cast that changes the key', 'select name from users where id = 1.6::int', [], [rename(2)]],
  ['a whole table', 'select count(*) from users', [retitle(1)], ['insert into users values (9)']],
  [
    'a key of two columns',
    'select role from members where team = 1 and person = 1',
    [`update members set role = 'x' where (team, person) in ((1, 2))`],
    [
      `update members set role = 'x' where person = 1 and team = 1`,
      `update members set role = 'y' where team = 1`,
    ],
  ],
  [
    'a unique key',
    `select * from users where email = 'ann@x'`,
    [rename(2), 'insert into users values (9)'],
    [rename(1)],
  ],
  [
    'a unique key, without the primary key',
    `select name from users where email = 'ann@x'`,
    [],
    [rename(1)],
  ],
  [
    'a unique key that is missing',
    `select id from users where email = 'new@x'`,
    [],
    [`update users set email = 'new@x' where id = 2`],
  ],
  [
    'unique keys of which one is missing',
    `select id from users where email in ('ann@x', 'new@x') order by id`,
    [],
    [`insert into users values (9, 'new@x')`],
  ],
  [
    'a to-one join',
    `select a.title, u.id, u.name ${JOINED} where a.id = 1`,
    [rename(2), retitle(2)],
    [rename(1), retitle(1)],
  ],
  [
    'a to-one join with stars',
    `select * ${JOINED} where a.slug = 'one'`,
    [rename(2), retitle(2)],
    [rename(1), retitle(1)],
  ],
  [
    'a to-one join without its key',
    `select u.name ${JOINED} where a.id = 1`,
    [retitle(2)],
    [rename(1)],
  ],
  [
    'a to-one join that finds nothing',
    'select u.id, p.id p, bio from users u left join profiles p on p."userId" = u.id where u.id = 3',
    [rename(1)],
    [`insert into profiles values (30, 3, 'New')`],
  ],
  [
    'an inner join that drops one of the pinned rows',
    'select u.id, p.id p from users u join profiles p on p."userId" = u.id where u.id in (1, 3) order by 1',
    [rename(2)],
    ['update profiles set "userId" = 3 where id = 20'],
  ],
  [
    'a subquery by a foreign key that the result shows',
    `select a.id, a.author, (select name from users u where u.id = a.author) from articles a where a.id = 1`,
    [rename(2)],
    [rename(1), 'update articles set author = 2 where id = 1'],
  ],
  [
    'a foreign key that is null',
    `select a.*, u.name ${JOINED} where a.id = 3`,
    [rename(1)],
    ['update articles set author = 1 where id = 3'],
  ],
  [
    'a subquery that hides the outer name',
    `select a.id, a.author, (select max(name) from users u, articles a where u.id = a.author) from articles a where a.id = 1`,
    [],
    [rename(2)],
  ],
  [
    'a subquery that filters the pinned row out',
    `select a.id, a.author from articles a where a.id = 1 and exists (select from users u where u.id = a.author and name = 'Ann!')`,
    [],
    [rename(1)],
  ],
  [
    'a to-many join',
    'select a.id, a.title from users u join articles a on a.author = u.id where u.id = 1 order by 1',
    [rename(2)],
    ['update articles set author = 1 where id = 2'],
  ],
  [
    'a key in the ON of the side that a join keeps',
    'select u.name from users u left join profiles p on u.id = 1 and p.id = 10 order by u.id',
    [setBio(20)],
    [rename(2)],
  ],
  [
    'a table joined to itself',
    'select a.*, b.* from users a join users b on b.id = a.team where a.id = 3',
    [],
    [rename(2)],
  ],
  [
    'DISTINCT over a join that it does not use',
    `select distinct s.a_id from (select a.id a_id, u.name u_name ${JOINED} where a.id = 1) s order by 1 limit 1`,
    [rename(1)],
    ['delete from articles where id = 1'],
  ],
  [
    'DISTINCT over a join that it filters by',
    `select distinct s.a_id from (select a.id a_id ${JOINED} where a.id = 1 and u.name = 'Ann') s`,
    [],
    [rename(1)],
  ],
  [
    'a subquery',
    'select title from articles where author = (select team from users where id = 3)',
    [rename(1)],
    ['update users set team = 1 where id = 3'],
  ],
  [
    'a pinned row beside a count',
    'select (select count(*) from users) from users where id = 1',
    [],
    ['insert into users values (9)'],
  ],
  [
    'a UNION',
    'select name from users where id = 1 union select bio from profiles order by 1',
    [rename(2)],
    [rename(1), setBio(20)],
  ],
  [
    'a CTE that hides a table',
    'with users as (select * from profiles) select bio from users where id = 10',
    [rename(1)],
    [setBio(10)],
  ],
  [
    'a CTE named as the table that it reads',
    'with users as (select name, 1 id from users) select name from users where id = 1 order by 1',
    [],
    [rename(2)],
  ],
  [
    'renamed columns',
    'select n from users u(a, b, n, id) where id = 1 order by a',
    [],
    [rename(2)],
  ],
  ['a view over a view', 'select * from short_bylines where id = 1', [setBio(10)], [rename(1)]],
  [
    'a materialized view',
    'select * from team_sizes order by 1',
    ['insert into users values (9)'],
    ['refresh materialized view team_sizes'],
  ],
  ['a function', 'select nested_bio(1)', [rename(1)], [setBio(10)]],
  ['a function with a SQL body', 'select atomic_bio(1)', [rename(1)], [setBio(10)]],
  [
    'a partitioned table',
    `select note from events where id = 1 and region = 'eu'`,
    [`update events_us set note = 'x' where id = 2 and region = 'us'`],
    [`update events_eu set note = 'x' where id = 1`],
  ],
  [
    'a partition',
    'select * from events_us order by id',
    [],
    [`update events set region = 'us' where id = 1`],
  ],
  [
    'a parent table',
    'select name from animals where id = 1',
    [],
    [`update dogs set name = 'Max' where id = 1`],
  ],
  [
    'another schema',
    'select name from other.users where id = 1',
    [rename(1)],
    [`update other.users set name = 'x' where id = 1`],
  ],
  [
    'quoted names',
    'select * from "Odd ""Name""" where "Id" = 1',
    ['delete from "Odd ""Name""" where "Id" = 2'],
    ['delete from "Odd ""Name""" where "Id" = 1'],
  ],
  [
    'an integer in other spellings',
    user('07'),
    [rename('+1')],
    [rename(7), rename(' 7'), rename(7n), `update users set name = 'x' where id = '007'::int8`],
  ],
  [
    'a UUID in other spellings',
    ['select owner from tokens where id = $1', UUID.toUpperCase()],
    [],
    [[`update tokens set owner = 'x' where id = $1`, `{${UUID.replaceAll('-', '')}}`]],
  ],
  [
    'a padded key',
    `select label from codes where id = 'AB  '`,
    [],
    [`update codes set label = 'x' where id = 'AB'`],
  ],
  [
    'a key of a type that we do not compare',
    'select label from prices where id = 1.00',
    [],
    [`update prices set label = 'x' where id = 1`],
  ],
];

const WRITES: Case[] = [
  [
    'a write that returns its keys',
    user(1),
    [`update users set name = 'x' where team = 2 returning *`],
    [`update users set name = 'x' where team = 1 returning id`],
  ],
  [
    'a write by another column',
    user(1),
    [`update users set name = 'x' where team = 9`],
    [`update users set name = 'x' where email = 'ann@x'`],
  ],
  [
    'a key that is set to what it is',
    user(2),
    [[`update users set id = $1, name = 'x' where id = $2`, 3, 3]],
    [`update users set id = 2, name = 'x' where id = 2`],
  ],
  ['a key that is computed', user(8), [], ['update users set id = id + 1 where id = 7']],
  ['a change of the key', user(5), [], ['update users set id = 5 where id = 7']],
  [
    'a change of the key, which it returns',
    user(7),
    [],
    ['update users set id = 5 where id = 7 returning id'],
  ],
  [
    'an insert with a generated key',
    'select slug from articles where id = 101',
    [`insert into articles (slug) values ('a') returning id`],
    [`insert into articles (slug) values ('b')`],
  ],
  [
    'an insert whose trigger sets the key',
    `select label from codes where id = 'CD'`,
    [],
    [`insert into codes values ('cd', 'x')`],
  ],
  [
    'an upsert',
    user(1),
    [
      `insert into users (id, name) values (2, 'x') on conflict (id) do update set id = excluded.id, name = 'x'`,
      'insert into users values (1) on conflict do nothing',
    ],
    [
      `insert into users (id) values (1) on conflict (id) do update set name = 'x'`,
      `insert into users values (9, 'ann@x') on conflict (email) do update set name = 'y'`,
    ],
  ],
  [
    'MERGE',
    user(1),
    [],
    [
      `merge into users u using (values (1)) v(id) on u.id = v.id when matched then update set name = 'x'`,
    ],
  ],
  [
    'a write inside WITH',
    user(1),
    [`with w as (update users set name = 'x' where id = 2 returning id) select * from w`],
    [`with w as (update users set name = 'x' where team = 1) select 1 id`],
  ],
  [
    'UPDATE FROM',
    user(2),
    [],
    [
      `update users set name = 'x' from articles a where a.id = 2 and a.author = users.id returning a.id - 1 as id`,
    ],
  ],
  [
    'several statements in one text',
    user(1),
    [`select 1; update users set name = 'x' where id = 2`],
    [
      `select 1; update users set name = 'x' where id = 1; select 2`,
      `begin; update users set name = 'y' where id = 1; commit`,
    ],
  ],
  [
    'a key that cascades twice',
    'select body from comments where id = 1',
    [rename(1)],
    ['delete from users where id = 1'],
  ],
  [
    'a key that is set to null',
    'select editor from comments where id = 1',
    [],
    ['delete from users where id = 3'],
  ],
  [
    'a key that cascades on update',
    'select author from articles where id = 1',
    [rename(1)],
    ['update users set id = 5 where id = 1'],
  ],
  [
    'a trigger',
    COMMENTS,
    [`update comments set body = 'x' where id = 1`],
    ['insert into comments values (5)', 'delete from users where id = 1', 'truncate users cascade'],
  ],
  [
    'a default that writes',
    `select n from stats where name = 'invoices'`,
    [],
    ['insert into invoices values (1)'],
  ],
  ['a rule', 'select * from log', [], [`insert into inbox values ('x')`]],
  ['a write through a view', user(1), [], [`update names set name = 'x' where id = 1`]],
  [
    'a function',
    'select bio from profiles where id = 10',
    ['select bio_of(1)'],
    [`select set_bio(1, 'x')`],
  ],
  ['a procedure', 'select title from articles where id = 1', [], [`call retitle(1, 'x')`]],
  [
    'a DO block',
    user(1),
    [`do $$ begin update profiles set bio = 'x'; end $$`],
    [`do $$ begin update users set name = 'x'; end $$`],
  ],
  [
    'an INSERT inside a temporary function, as Sequelize sends it',
    user(5),
    [wrapped(`insert into log values ('x')`)],
    [wrapped('insert into users values (5)')],
  ],
  [
    'EXPLAIN ANALYZE',
    user(1),
    ['explain delete from users'],
    [`explain analyze update users set name = 'x' where id = 1`],
  ],
  [
    'PREPARE and EXECUTE',
    user(1),
    [`prepare p as update users set name = 'x' where id = $1; execute p(2); deallocate p`],
    [`prepare p as update users set name = 'x' where id = $1; execute p(1); deallocate p`],
  ],
  ['TRUNCATE', 'select bio from profiles where id = 10', ['truncate log'], ['truncate profiles']],
  [
    'very many rows',
    user(5000),
    [],
    ['insert into users select generate_series(100, 6000) returning id'],
  ],
  [
    'a very long text',
    user(5000),
    [`insert into log values ${"('a; b'),".repeat(40_000)} ('')`],
    [`insert into users (id, name) values (5000, '${'x'.repeat(300_000)}')`],
  ],
  [
    'commands that change no row',
    user(1),
    [
      'analyze users',
      'show timezone',
      `set timezone = 'UTC'`,
      'notify x',
      'create table if not exists log ()',
      '',
    ],
    [rename(1)],
  ],
];

describe.each([
  ['a read of', READS],
  ['a read after', WRITES],
])('%s', (_, cases) => {
  it.each(cases)('%s', async (_name, read, unrelated, changes) => {
    const { survives, run } = await startReader();
    for (const write of unrelated)
      expect([write, await survives(read, write)]).toEqual([write, true]);
    for (const write of changes) {
      const before = (await run(read)).rows;
      await survives(read, write);
      expect((await run(read)).rows).not.toEqual(before);
    }
    expect(logs.warn).toEqual([]);
  });
});

describe('what cannot be understood', () => {
  it('invalidates everything of the database, with one warning', async () => {
    const { survives } = await startReader();
    for (const name of ['x', 'y'])
      expect(await survives(user(1), ['select run($1)', `update users set name = '${name}'`])).toBe(
        false,
      );
    expect(logs.warn).toEqual([expect.stringContaining('run() builds SQL')]);
  });

  it('makes a read depend on every write, with one warning', async () => {
    const { survives } = await startReader();
    for (const line of ['x', 'y'])
      expect(await survives(`select count_of('log')`, `insert into log values ('${line}')`)).toBe(
        false,
      );
    expect(logs.warn).toEqual([expect.stringMatching(/statement reads.*count_of\(\) builds SQL/)]);
  });

  it('does not include a statement that failed', async () => {
    const { survives, run } = await startReader();
    for (const bad of [
      'selec 1',
      `insert into articles (slug) values ('one') returning id`,
      'drop table nothing',
    ]) {
      const fails = () => expect(run(bad)).rejects.toThrow();
      expect(await survives('select * from articles where id = 1', fails)).toBe(true);
    }
    expect(logs.warn).toEqual([]);
  });
});

it('keeps the values of keys that are no numbers out of the tags', async () => {
  const { run, cache } = await startReader();
  const tags: string[] = [];
  cache.events.subscribe(
    (event) => event.type === 'invalidate' && tags.push(...(event.tags ?? [])),
  );
  await run(`update stats set n = 1 where name = 'invoices'`);
  expect(tags.join()).toContain('public.stats');
  expect(tags.join()).not.toContain('invoices');
});
