import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import { invalidateTable } from '../../lib/postgres/index.js';
import { eventually } from '../support/redis.js';
import { usePostgres } from './harness.js';

const { startReader, logs, state, newPool } = usePostgres();

const TABLES = `
  create table a (id int primary key, v text); insert into a values (1, 'a'), (2, 'a');
  create table b (id int primary key, v text); insert into b values (1, 'b');`;
const ADD_TRIGGER = `
  create function copy() returns trigger language plpgsql as 'begin update b set v = new.v; return null; end';
  create trigger copy after update on a for each row execute function copy();`;
const OPERATOR = `
  create function matches(int, text) returns bool stable language sql as 'select v = $2 from b';
  create operator @@# (function = matches, leftarg = int, rightarg = text);`;
const A = 'select v from a where id = 1';
const B = 'select v from b where id = 1';
const set = (table: string, v: string, id = 1) => `update ${table} set v = '${v}' where id = ${id}`;

async function start(sql = '', user = 'postgres') {
  const url = await state.server.createDatabase(TABLES + sql);
  return {
    url,
    ...(await startReader({}, { connectionString: url.replace('postgres@', `${user}@`), max: 1 })),
  };
}

/** Runs SQL from another process, where nothing follows it. */
function elsewhere(url: string, sql: string) {
  const script = `const c = new (require('pg').Client)(process.argv[1]);
    c.connect().then(() => c.query(process.argv[2])).finally(() => c.end())`;
  execFileSync(process.execPath, ['-e', script, url, sql]);
}

describe('a migration', () => {
  it.each([ADD_TRIGGER, `begin; ${ADD_TRIGGER} commit`])(
    'through the application is followed at once',
    async (sql) => {
      const { survives } = await start();
      expect(await survives(B, set('a', 'x'))).toBe(true);
      expect(await survives(B, sql)).toBe(false);
      expect(await survives(B, set('a', 'y'))).toBe(false);
      expect(await survives(A, set('a', 'z', 2))).toBe(true);
      expect(await survives('select * from a where id = 1', 'alter table a rename v to w')).toBe(
        false,
      );
      expect(logs.warn).toEqual([]);
    },
  );

  it('is seen by its own transaction only, until it commits', async () => {
    const { reader, url } = await start();
    const client = await newPool({ connectionString: url }).connect();
    await reader.read(B);
    for (const sql of ['begin', ADD_TRIGGER, set('a', 'x')]) await client.query(sql);
    expect(await reader.read(B, client)).toEqual([{ v: 'x' }]);
    expect(await reader.read(B)).toEqual([{ v: 'b' }]);
    await client.query('commit').finally(() => client.release());
    expect(await reader.read(B)).toEqual([{ v: 'x' }]);
  });

  it('by another program is noticed by the next writes', async () => {
    const { survives, reader, run, url } = await start();
    expect(await survives(B, set('a', 'x'))).toBe(true);
    elsewhere(url, ADD_TRIGGER);
    await eventually(async () => {
      await run(set('a', 'y'));
      expect(await reader.read(B)).toEqual([{ v: 'y' }]);
    });
    expect(await survives(B, set('a', 'z'))).toBe(false);
  });

  it('by another program is noticed at once when a statement names its new table', async () => {
    const { survives, run, url } = await start();
    await run(A);
    elsewhere(url, 'create table c (id int primary key, v text); insert into c values (1), (2)');
    await run(set('c', 'x'));
    expect(await survives('select v from c where id = 1', set('c', 'x', 2))).toBe(true);
    expect(logs.warn).toEqual([]);
  });

  it('reaches what was read before the catalog was known', async () => {
    const { reader, run, pool } = await start();
    const client = await pool.connect();
    await client.query('begin isolation level read committed');
    await reader.read(A, client);
    await client.query('commit').finally(() => client.release());
    await run(`alter table a alter v type text using 'x'`);
    expect(await reader.read(A)).toEqual([{ v: 'x' }]);
  });

  it('in a DO block counts although one of its tables exists already', async () => {
    const { survives } = await start();
    expect(
      await survives(A, `do $$ begin create table if not exists b (); ${set('a', 'x')}; end $$`),
    ).toBe(false);
  });

  it('leaves the entries of another database alone', async () => {
    const { survives } = await start();
    const other = newPool({ connectionString: await state.server.createDatabase(TABLES) });
    await other.query(A);
    expect(await survives(A, () => other.query(`${set('a', 'x')}; ${ADD_TRIGGER}`))).toBe(true);
  });
});

describe('a name that several schemas have', () => {
  const TENANT = `create schema t; create table t.a (like a including all); insert into t.a values (1, 't');`;

  it.each(['set search_path = t, public', `select set_config('search_path', 't', false)`])(
    'follows the search path after %s',
    async (setPath) => {
      const { survives, run } = await start(TENANT);
      expect(await survives('select v from t.a where id = 1', set('a', 'x'))).toBe(true);
      await run(setPath);
      expect(await survives('select v from t.a where id = 1', set('a', 'y'))).toBe(false);
      expect(await survives('select v from public.a where id = 1', set('a', 'z'))).toBe(true);
      expect(await survives(A, set('t.a', 'w'))).toBe(false);
    },
  );

  it.each(['set local search_path = t', `select set_config('search_path', 't', true)`])(
    'follows it inside a transaction, and not beyond, after %s',
    async (setPath) => {
      const { survives, run } = await start(TENANT);
      const write = async () => {
        for (const sql of ['begin', setPath, set('a', 'x'), 'commit']) await run(sql);
      };
      expect(await survives('select v from t.a where id = 1', write)).toBe(false);
      expect(await survives('select v from public.a where id = 1', set('a', 'y'))).toBe(false);
    },
  );
});

it('a search path that a failure has undone is not believed', async () => {
  const { survives, run } = await start(
    'create schema t; create table t.a (like a including all);',
  );
  await expect(run('set search_path = t; select 1/0')).rejects.toThrow();
  expect(await survives('select v from public.a where id = 1', set('a', 'x'))).toBe(false);
});

it('a trigger that stamps a copy of NEW costs nothing', async () => {
  const { survives } = await start(`
    create function stamp() returns trigger language plpgsql as
      $$ declare _new record; begin _new := new; _new.v = 'stamped'; return _new; end $$;
    create trigger stamp before update on a for each row execute function stamp();`);
  expect(await survives(A, set('a', 'x', 2))).toBe(true);
});

it('a read through a function that takes locks is not stored', async () => {
  const { reader } = await start(
    `create function locked() returns text language sql as '${A} for update';`,
  );
  await reader.read('select locked()');
  await reader.read('select locked()');
  expect(reader.loads).toBe(2);
});

it('a policy makes a read depend on the tables that it names', async () => {
  const { survives } = await start(
    `create role tenant login; grant all on a, b to tenant; alter table a enable row level security;
     create policy p on a using (exists (select from b where v = 'b'));`,
    'tenant',
  );
  expect(await survives(A, set('a', 'x', 2))).toBe(true);
  expect(await survives(A, set('b', 'x'))).toBe(false);
});

it('a catalog that may not be read makes every write invalidate every entry, with one warning', async () => {
  const { survives } = await start(
    'create role blind login; grant all on a, b to blind; revoke select on pg_trigger from public;',
    'blind',
  );
  expect(await survives(A, 'select count(*) from b')).toBe(true);
  expect(await survives(A, set('b', 'x'))).toBe(false);
  expect(await survives(A, `begin; ${set('a', 'x')}; commit`)).toBe(false);
  expect(logs.warn).toEqual([expect.stringContaining('permission denied for table pg_trigger')]);
});

describe('invalidateTable', () => {
  it('invalidates a row or a table after a write that we cannot see', async () => {
    const { survives, url } = await start();
    const writeAnd = (v: string, invalidate: () => Promise<void>) => () => (
      elsewhere(url, set('a', v)),
      invalidate()
    );
    expect(await survives(A, () => invalidateTable('a', 2))).toBe(true);
    expect(await survives(A, () => invalidateTable('b'))).toBe(true);
    expect(
      await survives(
        A,
        writeAnd('x', () => invalidateTable('a', '1')),
      ),
    ).toBe(false);
    expect(
      await survives(
        A,
        writeAnd('y', () => invalidateTable('public.a', { id: 1 })),
      ),
    ).toBe(false);
    expect(
      await survives(
        A,
        writeAnd('z', () => invalidateTable('a')),
      ),
    ).toBe(false);
    expect(await survives('select count(*) from a', () => invalidateTable('a', 2))).toBe(false);
  });

  it('says what is wrong with a call', async () => {
    await expect(invalidateTable('a')).rejects.toThrow('needs a running application');
    const { survives } = await start();
    expect(await survives(A, () => invalidateTable('User'))).toBe(false);
    expect(logs.warn).toEqual([expect.stringContaining('knows no table "User"')]);
  });
});

describe('a function that is called without parentheses', () => {
  const READS_B = `stable language sql as 'select v from b where id = 1'`;
  const FUNCTIONS = `
    create function label(a) returns text ${READS_B};
    create function v(int) returns text ${READS_B};
    ${OPERATOR}
    create type named as (name text);
    create function to_named(int) returns named ${READS_B};
    create cast (int as named) with function to_named;`;

  it.each([
    ['as a field of a row', 'a.label'],
    ['as a field of a value', '(a.id).v'],
    ['as an operator', `a.id @@# 'b'`],
    ['as the operator of a subquery', `a.id @@# any (select 'b')`],
    ['as a cast', 'a.id::named'],
  ])('is followed %s, in a statement and in a function', async (_, expression) => {
    const read = `select (${expression})::text from a where id = 1`;
    const { survives } = await start(`${FUNCTIONS}
      create function outer_one() returns text stable language sql as $$ ${read} $$`);
    expect(await survives(read, set('b', 'x'))).toBe(false);
    expect(await survives('select outer_one()', set('b', 'b'))).toBe(false);
  });

  it('is not taken for a column that has its name', async () => {
    const { survives } = await start(FUNCTIONS);
    expect(await survives('select a.v from a where id = 1', set('b', 'x'))).toBe(true);
  });
});

describe('a function that the schema uses without naming it', () => {
  const RUNS_SQL = `query_to_xml('select v from b', true, true, '')::text`;

  it.each([
    ['an operator in a view', `create view w as select 1 @@# 'b'`, 'table w'],
    [
      'an operator in a body',
      `create function f() returns bool stable return 1 @@# 'b'`,
      'select f()',
    ],
    ['SQL that a view runs', `create view w as select ${RUNS_SQL}`, 'table w'],
    [
      'SQL that a body runs',
      `create function f() returns text stable return ${RUNS_SQL}`,
      'select f()',
    ],
  ])('is followed through %s', async (_, sql, read) => {
    const { survives } = await start(OPERATOR + sql);
    expect(await survives(B, set('a', 'x'))).toBe(true);
    expect(await survives(read, set('b', 'x'))).toBe(false);
  });

  it('is followed through an implicit cast', async () => {
    const { survives } = await start(`
      create type named as (name text);
      create function to_named(int) returns named stable language sql as '${B}';
      create cast (int as named) with function to_named as implicit;
      create function name_of(named) returns text stable language sql as 'select $1.name'`);
    expect(await survives('select name_of(1)', set('b', 'x'))).toBe(false);
  });

  it('is followed through a cast from a type of its own, only where that type is used', async () => {
    // PostGIS's topology has such a cast.
    const { survives } = await start(`
      create type shape as (id int);
      create function v(shape) returns text stable language plpgsql as
        $$ declare found text; begin execute '${B}' into found; return found; end $$;
      create cast (shape as text) with function v as implicit;
      create table c (id int primary key, shape shape); insert into c values (1, row(1))`);
    expect(await survives('select upper(shape) from c where id = 1', set('b', 'x'))).toBe(false);
    expect(await survives('select upper(row(1)::shape)', set('b', 'y'))).toBe(false);
    expect(await survives('select a.v::text from a where id = 1', set('b', 'z'))).toBe(true);
  });

  it('is followed through the default of a domain', async () => {
    const { survives } = await start(`
      create function next_v() returns text language sql as $$ ${set('b', 'x')} returning v $$;
      create domain counted as text default next_v();
      create table c (id int primary key, v counted)`);
    expect(await survives(B, 'insert into c (id) values (1)')).toBe(false);
  });
});

it("a read of a sequence's state is not stored", async () => {
  const { reader, run, survives } = await start('create table c (id serial primary key)');
  const read = 'select is_called from c_id_seq';
  await run(A);
  expect(await reader.read(read)).toEqual([{ is_called: false }]);
  await run('insert into c default values');
  expect(await reader.read(read)).toEqual([{ is_called: true }]);
  expect(
    await survives('select id from c where id = 1', 'insert into c default values returning id'),
  ).toBe(true);
});
