import { beforeAll, expect, it } from '@jest/globals';
import type pg from 'pg';
import { readCatalog, usePlanning } from './planning.js';

const { connect } = usePlanning();

let client: pg.Client;
beforeAll(async () => {
  client = await connect(`
    create type mood as enum ('sad'); create type pair as (a int); create domain code as text;
    create table a (id int primary key, v varchar(5), mood mood); create table heir (like a);
    create view w as select id from a where id > 1;
    create policy p on a using (v = 'a');
    create function f(n int default 1) returns int return n + 1;
    create function g(int, int) returns pair language sql as 'select 1';
    create function h(int) returns pair language sql as 'select 1';
    create function text_of(pair) returns text language sql as 'select 1::text';
    create cast (pair as text) with function text_of;
    create function noop() returns trigger language plpgsql as 'begin return null; end';`);
});

/** Tells whether the SQL changes the version, and whether it changes the catalog. */
async function changesOf(sql: string) {
  const before = await readCatalog(client);
  await client.query(`begin; ${sql}`);
  const after = await readCatalog(client).finally(() => client.query('rollback'));
  return { version: before.version !== after.version, catalog: before.json !== after.json };
}

it.each([
  'alter table a rename v to w',
  'alter table a drop mood',
  'alter table heir alter v type text',
  `alter type mood rename value 'sad' to 'blue'`,
  'alter type mood rename to feeling',
  'alter type pair rename attribute a to b',
  'alter table heir inherit a',
  'create unique index on a (v)',
  'create index on a (v)',
  'create or replace view w as select id from a where id > 2',
  'alter table a enable row level security',
  'alter table a force row level security',
  `alter policy p on a using (v = 'b')`,
  'alter policy p on a to pg_monitor',
  'grant select on a to pg_monitor',
  'create or replace function f(n int default 1) returns int return n + 2',
  'create or replace function f(n int default 2) returns int return n + 1',
  'alter function f set search_path = public',
  'create operator ### (function = g, leftarg = int, rightarg = int)',
  'create cast (int as pair) with function h',
])('the catalog changes with: %s', async (sql) => {
  expect(await changesOf(sql)).toEqual({ version: true, catalog: true });
});

it.each(['create index on a ((v is null))', 'truncate a'])(
  'only the version changes with: %s',
  async (sql) => {
    expect(await changesOf(sql)).toEqual({ version: true, catalog: false });
  },
);

it('neither changes with temporary objects', async () => {
  const changes = await changesOf(`
    create temp table t (id serial primary key, v text default f() check (v <> user), pair pair);
    create temp table child (id int references t);
    create temp view tv as select *, f(), current_user from t, w w(other);
    create policy p on t using (v = current_user and exists (select from a));
    create trigger noop after insert on t execute function noop();
    create type pg_temp.color as enum ('red');
    create function pg_temp.one() returns int return f();`);
  expect(changes).toEqual({ version: false, catalog: false });
});
