import { describe, expect, it } from '@jest/globals';
import { usePostgres } from './harness.js';

const { startReader, state } = usePostgres();

async function start(schema: string) {
  const connectionString = await state.server.createDatabase(schema);
  return startReader({}, { connectionString });
}

describe('a trigger before an update', () => {
  const withTrigger = (body: string) =>
    start(`
      create extension hstore;
      create table a (id int primary key, v text); insert into a values (5, 'a');
      create function f() returns trigger language plpgsql as $$ ${body} $$;
      create trigger f before update on a for each row execute function f();`);
  const READ = 'select v from a where id = 1';
  const WRITE = `update a set v = 'x' where id = 5`;

  it.each([
    'declare n alias for new; begin n.id := 1; return new; end',
    'declare n alias for new; m alias for n; begin m.id = 1; return new; end',
    'declare n a; m a; begin n = new; m = n; m.id=1; new = m; return new; end',
    `declare n a := row(1, 'b'); begin if false then n := new; end if; return n; end`,
    `begin new = row(1, 'b')::a; return new; end`,
    'begin f.new.id = 1; return new; end',
    'begin old.id := 1; return old; end',
    'begin perform 1; get diagnostics new.id = row_count; return new; end',
    'begin for new.id in select 1 loop end loop; return new; end',
    'begin foreach new.id in array array[1] loop end loop; return new; end',
    `begin select 'b', 1 into strict new.v, new.id; return new; end`,
    `begin return new #= hstore('id', '1'); end`,
    `begin return coalesce(new #= hstore('id', '1'), old); end`,
  ])('is seen to set the key in: %s', async (body) => {
    const { survives, run } = await withTrigger(body);
    expect(await survives(READ, WRITE)).toBe(false);
    expect((await run(READ)).rows).toHaveLength(1);
  });

  it.each([
    `declare n alias for new; begin n.v := 'b'; return n; end`,
    `begin new.v := case when true then new.id else 0 end; return coalesce(new, old); end`,
    `begin select v into new.v from a where id = new.id; return new; end`,
  ])('is seen to leave the key alone in: %s', async (body) => {
    const { survives } = await withTrigger(body);
    expect(await survives(READ, WRITE)).toBe(true);
  });
});

it("a trigger in C that stamps the key's column is seen to set it", async () => {
  const { survives } = await start(`
    create extension insert_username; create table a (id text primary key);
    create trigger f before insert on a for each row execute function insert_username(id);`);
  expect(
    await survives(`select * from a where id = 'postgres'`, `insert into a values ('x')`),
  ).toBe(false);
});

it.each([
  ['citext', 'ann', 'ANN', false],
  ['numeric', '1.0', '1.00', false],
  ['text', 'ann', 'ann', true],
  ['date', '2020-01-01', '2020-01-01', true],
])(
  'an upsert of a %s key cascades only if an equal value may differ',
  async (type, a, b, isHit) => {
    const { survives } = await start(`
    create extension citext;
    create table parent (id int primary key, name ${type} unique); insert into parent values (1, '${a}');
    create table child (id int primary key, name ${type} references parent (name) on update cascade);
    insert into child values (1, '${a}');`);
    const upsert = `insert into parent values (2, '${b}') on conflict (name) do update set name = excluded.name`;
    expect(await survives('select name from child where id = 1', upsert)).toBe(isHit);
  },
);
