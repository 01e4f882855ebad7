import { describe, expect, it } from '@jest/globals';
import { TableUsage } from '../../lib/follow/table-usage.js';
import { WriteSources } from '../../lib/follow/why/write-sources.js';
import { wideFindings } from '../../lib/inspector/report/wide-findings.js';
import { CACHE_HOST, type CacheHost } from '../../lib/module/binding/cache-host.js';
import { shapeOf } from '../../lib/postgres/dialect/sql/shape.js';
import { postgres } from '../../lib/postgres/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { runSql } from '../support/postgres.js';
import { usePostgres } from './harness.js';

const { startReader, state } = usePostgres();

describe('the shape of a statement', () => {
  it.each([
    [
      `UPDATE "users" SET "name"='it''s',"on"=true, x = -1.5e10 WHERE id IN (1, 2, $3) AND y IS NOT NULL`,
      'update "users" set "name" = ?, "on" = ?, x = - ? where id in (?) and y is not null',
    ],
    [
      `/* secret /* secret */ secret */ insert into t2 (a, b) values (0xbad, $x$secret$x$), (.5, E'\\'secret') -- secret`,
      'insert into t2 (a, b) values (?)',
    ],
    [`select u1.a::text, array['secret'] from u1`, 'select u1.a::text, array [?] from u1'],
    ['declare secret cursor for select a from t', 'select a from t'],
    [`update t set a = 'x\\' secret'`, 'update t set a = ?'],
    ['savepoint secret', ''],
  ])('has no value of %s', (text, shape) => {
    expect(shapeOf(text, 0)).toBe(shape);
  });

  it('is kept for the first thousand statements only', () => {
    const sources = new WriteSources(new TableUsage());
    const none = { readsAnything: undefined, writesAnything: undefined };
    const effects = { ...none, reads: new Set<never>(), writes: new Set<never>() };
    const written = { execution: { parameters: [], result: undefined }, isByTable: false };
    const kept = Array.from({ length: 5000 }, (_, index) => {
      const plan = { reads: [], readsWithOffset: [], offsets: [], writes: [], effects };
      return sources.of(`call p${index} ()`, plan, written);
    });
    expect(new Set(kept).size).toBe(1001);
  });

  it('is that of one statement, and short', () => {
    expect(shapeOf('savepoint secret;; delete from t; release secret', 1)).toBe('delete from t');
    expect(shapeOf(`select ${'a, '.repeat(500)} b from t`, 0)).toMatch(/^select a.{0,300} from t$/);
  });
});

describe.each(useMemoryAndRedis())('the causes of misses on %s', (_, store) => {
  it('name the table and the statement that has committed', async () => {
    const { reader, run, pool, cache } = await startReader({ store: store() });
    const read = () => reader.read('select name from users where id = 1');
    const [open, committing] = [await pool.connect(), await pool.connect()];
    await read();
    for (const name of ['secret', 'more secret']) {
      await run(`update users set name = '${name}' where id = 1 /* secret */`);
      await read();
    }
    await committing.query(
      `begin; savepoint secret; update users set name = lower(name) where id = 1`,
    );
    await committing.query(`update profiles set bio = 'secret' where id = 1; commit`);
    await open.query(`begin; update users set name = upper(name) where id = 1; rollback`);
    await read();
    for (const client of [open, committing]) client.release();

    const write = {
      cause: 'invalidated',
      reason: 'write',
      table: expect.stringMatching(/\.users$/),
    };
    expect(cache.stats().missCauses).toEqual([
      { ...write, statement: 'update users set name = ? where id = ?', count: 2 },
      { cause: 'first', count: 1 },
      { ...write, statement: 'update users set name = lower (name) where id = ?', count: 1 },
    ]);
  });

  it('name an open transaction, and a refusal', async () => {
    const { reader, pool, cache } = await startReader({ store: store() });
    const sql = 'select name from users where id = 1';
    const client = await pool.connect();
    await reader.read(sql);
    await client.query(`begin; update users set name = 'New' where id = 1`);
    await reader.read(sql, client);
    for (let call = 0; call < 2; call++) await reader.read(`${sql} limit 1`, client);
    await client.query('rollback');
    client.release();
    expect(cache.stats().missCauses).toEqual([
      { cause: 'first', count: 2 },
      { cause: 'invalidated', reason: 'pending-write', count: 1 },
      { cause: 'refused', reason: 'uncommitted', count: 1 },
    ]);
  });
});

const TABLES = `
  drop schema if exists shop cascade; create schema shop;
  create table shop.carts (id int primary key, label text);
  create table shop.items (
    id int primary key, cart int references shop.carts on delete cascade, color text, n int);
  create view shop.all_items as select * from shop.items;
  create function shop.touch(int) returns void language sql as 'update shop.items set n = 1 where id = $1';
  create function shop.total() returns int stable language plpgsql as $$
    declare n int; begin execute 'select 1' into n; return n; end $$;
  insert into shop.carts select n, 'c' || n from generate_series(1, 40) n;
  insert into shop.items values (1, 1, 'red', 0), (2, 2, 'blue', 0);
  insert into shop.items select n, 3, 'green', 0 from generate_series(100, 399) n;`;

type Functions = Record<string, { reads: string[]; writes: string[] }>;

interface Case {
  read: string;
  /** `#` is a number that is new in each round. */
  write: string;
  side: 'read' | 'write';
  remedy: string;
  /** What a user makes of the remedy. */
  mended: { read?: string; write?: string; schema?: string; functions?: Functions };
}

const BY_KEY = 'select * from shop.items where id = 1';
const TO_OTHER = 'update shop.items set n = # where id = 2';
const CASES: Case[] = [
  {
    read: `select * from shop.items where color = 'red'`,
    write: `insert into shop.items values (#, 2, 'blue', 0)`,
    side: 'read',
    remedy: 'Create an index that begins with "color".',
    mended: { schema: 'create index on shop.items (color)' },
  },
  {
    read: 'select n from shop.items order by color desc limit 1',
    write: TO_OTHER,
    side: 'read',
    remedy: 'Select the primary key, "id", too.',
    mended: { read: 'select id, n from shop.items order by color desc limit 1' },
  },
  {
    read: 'select id, n from shop.items where id > 2',
    write: TO_OTHER,
    side: 'read',
    remedy: 'Read at most 250 rows at once.',
    mended: { read: 'select id, n from shop.items where id > 2 limit 250' },
  },
  {
    read: 'select * from shop.all_items where id = 1',
    write: TO_OTHER,
    side: 'read',
    remedy: 'Select from "shop.items" itself, in a plain SELECT.',
    mended: { read: BY_KEY },
  },
  {
    read: 'select shop.total()',
    write: TO_OTHER,
    side: 'read',
    remedy: 'List the tables that it touches',
    mended: { functions: { 'shop.total': { reads: [], writes: [] } } },
  },
  {
    read: 'select sum(n) from shop.items',
    write: TO_OTHER,
    side: 'read',
    remedy: 'Only a filter by an indexed column',
    mended: { read: 'select sum(n) from shop.items where id = 1' },
  },
  {
    read: 'select id, n from shop.items where id = 1',
    write: 'delete from shop.carts where id = #',
    side: 'read',
    remedy: 'Select "id" and "cart" too.',
    mended: { read: 'select id, n, cart from shop.items where id = 1' },
  },
  {
    read: BY_KEY,
    write: `update shop.items set n = # where color = 'blue'`,
    side: 'write',
    remedy: 'Add "RETURNING id" to it.',
    mended: { write: `update shop.items set n = # where color = 'blue' returning id` },
  },
  {
    read: 'select sum(n) from shop.items where cart = 1',
    write: TO_OTHER,
    side: 'write',
    remedy: 'Add "RETURNING cart" to it.',
    mended: { write: `${TO_OTHER} returning cart` },
  },
  {
    read: 'select count(*) from shop.items where cart = 1',
    write: 'update shop.items set cart = 2 where id = 2',
    side: 'write',
    remedy: 'Name the old "cart" in its WHERE clause, with =.',
    mended: { write: 'update shop.items set cart = 2 where id = 2 and cart = 2' },
  },
  {
    read: BY_KEY,
    write: `delete from shop.carts where label = 'c#'`,
    side: 'write',
    remedy: 'Add "RETURNING id" to it.',
    mended: { write: `delete from shop.carts where label = 'c#' returning id` },
  },
  {
    read: BY_KEY,
    write: 'update shop.items set n = # where id >= 100 returning id',
    side: 'write',
    remedy: 'Write at most 250 rows in one statement.',
    mended: { write: 'update shop.items set n = # where id between 100 and 349 returning id' },
  },
  {
    read: BY_KEY,
    write: 'select shop.touch(2)',
    side: 'write',
    remedy: 'Only a plain INSERT, UPDATE or DELETE of "shop.items" itself',
    mended: { write: TO_OTHER },
  },
];

describe('the advice on a wide dependency', () => {
  async function start(functions?: Functions) {
    await runSql(state.url, TABLES);
    const { reader, run, app, cache } = await startReader({ follow: postgres({ functions }) });
    const { settings, cachesByName } = app.get<CacheHost>(CACHE_HOST).engine;
    settings.follower?.trackTables();
    let serial = 10;
    /** Returns the misses after the first. */
    async function alternate(read: string, write: string) {
      await reader.read(read);
      const { loads } = reader;
      for (let round = 0; round < 10; round++) {
        await run(write.replace('#', String(serial++)));
        await reader.read(read);
      }
      return reader.loads - loads;
    }
    const findings = () =>
      wideFindings(
        'Reader.read',
        cachesByName.get('Reader.read')!.reporter.missCounts,
        cache.stats(),
      );
    return { app, run, alternate, findings };
  }

  it.each(CASES)('gives the hits: $remedy ($write)', async ({ side, remedy, mended, ...sql }) => {
    const { app, run, alternate, findings } = await start();
    expect(await alternate(sql.read, sql.write)).toBe(10);
    expect(findings()).toEqual([
      {
        problem: expect.stringMatching(/^10 of its misses came because a /),
        remedy: expect.stringContaining(remedy),
        statement: shapeOf(sql[side].replace('#', '1'), 0),
      },
    ]);
    if (mended.schema) await run(mended.schema);
    if (mended.functions) await app.close();
    const again = mended.functions ? (await start(mended.functions)).alternate : alternate;
    expect(await again(mended.read ?? sql.read, mended.write ?? sql.write)).toBe(0);
  });

  it('is not given where the write has changed a row of the entry', async () => {
    const { alternate, findings } = await start();
    const read = 'select id, n from shop.items order by n desc, id limit 1';
    expect(await alternate(read, 'update shop.items set n = # where id = 1')).toBe(10);
    expect(findings()).toEqual([]);
  });
});
