import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it, jest } from '@jest/globals';
import type pg from 'pg';
import { cachedFunction, load } from '../support/cached-function.js';
import { usePostgres } from './harness.js';

const copyFrom: (text: string) => pg.Submittable & Writable = load('pg-copy-streams').from;
const apps = usePostgres();
const { startReader, newPool, logs } = apps;
const LOG = 'select line from log';
const CODES = 'select label from codes';

/** Each makes and drops the table `%`. */
const IMPORTS = [
  [
    'create temp table % (line text)',
    `insert into % values ('x')`,
    'copy % from stdin',
    'create index by_line on % (line)',
    'analyze %',
    `update % set line = 'y'`,
    'alter table % add n int',
    'drop index by_line',
    'truncate %',
    'drop table %',
  ],
  ['create temp table % as select * from log', 'delete from %', 'drop table if exists %'],
  ['select * into temp % from log', 'delete from pg_temp.%', 'drop table pg_temp.%'],
  ['create temporary table % (like log)', 'copy % from stdin', 'discard temp'],
  ['begin', 'create temp table % (line text) on commit drop', 'copy % from stdin', 'commit'],
  ['begin', 'create temp table % on commit drop as table log', 'truncate %', 'commit'],
  ['begin', 'create temp table % (line text)', `insert into % values ('x')`, 'rollback'],
  ['begin', 'create temp table % (line text)', 'delete from %', 'drop table %', 'commit'],
  [
    `create temp table % (line text); insert into % values ('x'); create index on % (line); drop table %`,
  ],
  [`begin; create temp table % (line text) on commit drop; insert into % values ('x'); commit`],
];

async function start() {
  const started = await startReader();
  const { reader } = started;
  const readAll = async () => [await reader.read(LOG), await reader.read(CODES)];
  await readAll();

  /** Sends the texts on a connection whose user has sent nothing yet, and reads after each. */
  async function send(texts: string[], name: string, pool = newPool({ max: 1 })) {
    const client = await pool.connect();
    try {
      for (const text of texts.map((one) => one.replaceAll('%', name))) {
        const answer = text.startsWith('copy')
          ? pipeline(Readable.from(['x\n']), client.query(copyFrom(text)))
          : client.query(text);
        await readAll();
        await answer;
        await readAll();
      }
    } finally {
      client.release();
    }
    return pool;
  }
  return { ...started, send };
}

describe.each(['batch', 'log'])('a temporary table named "%s"', (name) => {
  it.each(IMPORTS.map((texts) => [texts.join(' / '), texts] as const))(
    'neither drops nor hides an entry: %s',
    async (_, texts) => {
      const { send, reader, cache, survives } = await start();
      const pool = await send(texts, name);
      expect(reader.loads).toBe(2);
      expect(cache.stats().widenings).toEqual({});
      expect(logs.warn).toEqual([]);

      // The name means the real table again.
      expect(await survives(LOG, () => pool.query(`insert into log values ('real')`))).toBe(false);
      for (let i = 0; i < 2; i++) await reader.read('table log', pool);
      expect(cache.stats().refusals).toEqual({});
    },
  );
});

it.each(IMPORTS.map((texts) => [texts.join(' / '), texts] as const))(
  'costs nothing before the catalog is known: %s',
  async (_, texts) => {
    const { send, reader } = await start();
    const connectionString = apps.state.url.replace('127.0.0.1', 'localhost');
    await send(texts, 'batch', newPool({ connectionString, max: 1 }));
    expect(reader.loads).toBe(2);
  },
);

it('costs nothing with a new name for each import, which is dropped first if it exists', async () => {
  const { send, reader, pool } = await start();
  for (let i = 0; i < 5; i++) await send(['drop table if exists %', ...IMPORTS[0]], `t_${i}`, pool);
  expect(reader.loads).toBe(2);
});

it.each([
  [['begin', 'create temp table % (line text) on commit drop', 'copy % from stdin'], ['commit']],
  [
    ['begin', `create temp table % as select 'x' as line`],
    ['drop table %', 'commit'],
  ],
])('invalidates only the table that its rows are put into: %j', async (before, after) => {
  const { send, reader, pool } = await start();
  const query = jest.spyOn(pool, 'query');
  await send([...before, 'insert into log select * from %', ...after], 'batch');
  expect(await reader.read(LOG)).toEqual([{ line: 'x' }]);
  expect(new Set(query.mock.calls.map(([text]) => text))).toEqual(new Set([LOG]));
});

it.each([
  [['create temp table log (line text); select 1/0']],
  [['begin', 'savepoint s', 'create temp table log (line text)', 'rollback to s', 'commit']],
  [['begin', 'create temp table log (line text)', 'select 1/0', 'commit']],
  [['create temp table log (line text)', `select run('drop table log')`]],
  [['create temp table log (line text)', 'discard all']],
  [['create temp table log (line text)', 'set search_path = public, pg_temp']],
  [['create temp table log (line text) on commit drop']],
  [
    [
      'begin',
      'create temp table log (line text unique deferrable initially deferred)',
      `insert into log values ('x'), ('x')`,
      'commit',
    ],
  ],
])('follows a write to the real table after %j', async (texts) => {
  const { survives } = await startReader();
  const client = await newPool().connect();
  try {
    for (const text of texts) await client.query(text).catch(() => undefined);
    expect(await survives(LOG, () => client.query(`insert into log values ('x')`))).toBe(false);
  } finally {
    client.release();
  }
});

it.each([
  ['batch', 'create temp table batch as select 1 as n'],
  ['log', 'create temp table log as select 1 as n'],
  ['batch', `select run('create temp table batch as select 1 as n')`],
  ['batch', 'create temp view batch as select 1 as n'],
])('does not store a load that reads "%s" after "%s"', async (name, create) => {
  const pool = newPool({ max: 1 });
  const read = async () => (await pool.query(`select n from ${name}`)).rows;
  const { findThrice, method, cache } = await cachedFunction(apps, read);
  await pool.query(create);
  await findThrice();
  expect(method).toHaveBeenCalledTimes(3);
  expect(cache.stats().refusals).toEqual({ 'temporary-table': 3 });
});
