import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import { postgres } from '../../lib/postgres/index.js';
import { eventually } from '../support/redis.js';
import { usePostgres } from './harness.js';

const { startReader, state, newPool, logs } = usePostgres();

const TABLES = `
  create table a (id int primary key, v text); insert into a values (1, 'a');
  create table b (id int primary key, v text); insert into b values (1, 'b');`;
const A = 'select v from a where id = 1';
const B = 'select v from b where id = 1';

async function start(sql = '', follow = postgres()) {
  const url = await state.server.createDatabase(TABLES + sql);
  return { url, ...(await startReader({ follow }, { connectionString: url })) };
}

describe('a table that another database reaches', () => {
  async function startBoth() {
    const started = await start();
    const near = newPool({
      connectionString: await state.server.createDatabase(`
        create extension postgres_fdw; create extension dblink;
        create server far foreign data wrapper postgres_fdw options (
          host '127.0.0.1', port '${state.server.port}', dbname '${started.url.split('/').at(-1)}');
        create user mapping for postgres server far options (user 'postgres');
        create foreign table a (id int, v text) server far;`),
    });
    return { ...started, near };
  }

  it.each([A, `select v from dblink('far', '${A}') r(v text)`])(
    'is read afresh by: %s',
    async (read) => {
      const { reader, run, near } = await startBoth();
      expect(await reader.read(read, near)).toEqual([{ v: 'a' }]);
      await run(`update a set v = 'x'`);
      expect(await reader.read(read, near)).toEqual([{ v: 'x' }]);
    },
  );

  it.each([
    `update a set v = 'x'`,
    `select dblink_exec('far', 'update a set v = id')`,
    `select * from dblink('far', 'update a set v = id returning v') r(v text)`,
    `begin; select dblink_exec('far', 'update a set v = id'); rollback`,
  ])('is invalidated by: %s', async (write) => {
    const { survives, near } = await startBoth();
    expect(await survives(A, () => near.query(write))).toBe(false);
  });

  it('is invalidated by a statement that fails after its dblink has written', async () => {
    const { survives, near } = await startBoth();
    const write = `select dblink_exec('far', 'update a set v = id')::int`;
    const fails = () => expect(near.query(write)).rejects.toThrow('invalid input syntax');
    expect(await survives(A, fails)).toBe(false);
  });
});

it('a sequence gives each call its next value', async () => {
  const { reader } = await start('create sequence s');
  for (const n of [1, 2, 3])
    expect(await reader.read(`select nextval('s')::int as n`)).toEqual([{ n }]);
});

it('a function that each tenant has for itself gives each its own result', async () => {
  const { reader, url } = await start(`
    create schema one; create function one.rate() returns int language sql as 'select 1';
    create schema two; create function two.rate() returns int language sql as 'select 2';`);
  for (const [index, schema] of ['one', 'two'].entries()) {
    const pool = newPool({ connectionString: url, options: `-c search_path=${schema}` });
    await pool.query('update public.a set v = v');
    expect(await reader.read('select rate()', pool)).toEqual([{ rate: index + 1 }]);
  }
});

it('a block inside a block is followed', async () => {
  const { survives } = await start();
  const write = `do $$ begin do $x$ begin update a set v = 'x'; end $x$; end $$`;
  expect(await survives(A, write)).toBe(false);
  expect(await survives(B, write)).toBe(true);
});

it('a block that uses a temporary table invalidates only what it writes to', async () => {
  const { survives } = await start();
  const write = `do $$ begin
    create temp table batch on commit drop as select 'x' as v;
    update a set v = batch.v from batch; end $$`;
  expect(await survives(A, write)).toBe(false);
  expect(await survives(B, write)).toBe(true);
  expect(logs.warn).toEqual([]);
});

it.each([
  ['alter table a rename v to w', { id: 1, w: 'a' }],
  ['alter table a drop v', { id: 1 }],
])('select * shows what another program did with: %s', async (sql, row) => {
  const { reader, run, url } = await start();
  await reader.read('select * from a');
  const script = `const c = new (require('pg').Client)(process.argv[1]);
    c.connect().then(() => c.query(process.argv[2])).finally(() => c.end())`;
  execFileSync(process.execPath, ['-e', script, url, sql]);
  await eventually(async () => {
    await run('update b set v = v');
    expect(await reader.read('select * from a')).toEqual([row]);
  });
});

describe('the option "functions"', () => {
  it('limits a function that builds SQL to the tables that it lists', async () => {
    const { survives } = await start(
      `create procedure change(text) language plpgsql as 'begin execute $1; end';
       create function search(text) returns setof text stable language plpgsql as
         'begin return query execute $1; end';`,
      postgres({ functions: { 'public.change': { writes: ['a'] }, search: { reads: ['a'] } } }),
    );
    const change = `call change('update a set v = v || 1')`;
    expect(await survives(B, change)).toBe(true);
    expect(await survives(`select search('${A}')`, change)).toBe(false);
    expect(await survives(`select search('${A}')`, `update b set v = 'x'`)).toBe(true);
    expect(logs.warn).toEqual([]);
  });

  it.each([
    [['search'], '"functions" must be an object such as'],
    [{ 'search()': {} }, 'each key must be a name or schema.name'],
    [{ search: ['a'] }, '"search" must be an object with reads or writes'],
    [{ search: { read: ['a'] } }, '"read" is not an option. The options are reads, writes.'],
    [{ search: { reads: [1] } }, '"reads" must be a string or a list of strings'],
    [{ search: { writes: ['db.public.a'] } }, '"writes": each table must be a name or schema.name'],
  ])('refuses %j', (functions, message) => {
    expect(() => postgres({ functions } as never)).toThrow(message);
  });
});
