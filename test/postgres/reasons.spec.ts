import { readFileSync } from 'node:fs';
import { describe, expect, it, jest } from '@jest/globals';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import pg from 'pg';
import { REFUSALS } from '../../lib/follow/refusals.js';
import type { WideningReason } from '../../lib/follow/widening.js';
import { Cached } from '../../lib/index.js';
import { CacheTelemetryModule } from '../../lib/otel/index.js';
import { PostgresInterpreter } from '../../lib/postgres/dialect/interpreter.js';
import { cachedFunction } from '../support/cached-function.js';
import { runSql } from '../support/postgres.js';
import { usePostgres } from './harness.js';

const apps = usePostgres();
const { newPool, startReader, logs, state } = apps;
const LOG = 'select line from log';
const SECRET = 'ada@example.com';
const failOnce = () =>
  jest.spyOn(PostgresInterpreter.prototype, 'follow').mockImplementationOnce(() => {
    throw new Error('A fault.');
  });

interface Refused {
  /** Sent once, before the calls. */
  readonly before?: string;
  readonly load: string | ((client: pg.PoolClient, call: number) => unknown);
}

/** The reasons that hold at once, and then those that are logged only if they last. */
const AT_ONCE: Record<string, Refused> = {
  lock: { load: `${LOG} for update` },
  sequence: { load: `select nextval('articles_id_seq')` },
  remote: { load: `select size > 0 from pg_stat_file('PG_VERSION')` },
  effect: { load: `select pg_notify('news', '${SECRET}')` },
  'temporary-table': { before: 'begin; create temp table t ()', load: 'table t' },
  session: { load: 'select current_user' },
};
const IF_LASTING: Record<string, Refused> = {
  uncommitted: { before: `begin; insert into log values ('${SECRET}')`, load: LOG },
  'old-snapshot': { before: 'begin isolation level repeatable read', load: LOG },
  'failed-transaction': {
    before: 'begin',
    load: (client) => client.query('select 1/0').catch(() => 'none'),
  },
  'unknown-write': { load: 'grant select on log to public' },
  'no-statement': { load: async (client, call) => (call === 0 ? client.query(LOG) : undefined) },
  'unfinished-read': { load: (client) => void client.query(LOG) },
  failure: { load: (client) => (failOnce(), client.query(LOG)) },
  'unknown-session': {
    async load() {
      const client = new pg.Client(state.url);
      await client.connect();
      await client.query('set search_path = other; table users').finally(() => client.end());
    },
  },
};

async function callOften({ before, load }: Refused, times: number) {
  const pool = newPool();
  const { find, cache } = await cachedFunction(apps, async (call: number) => {
    await (typeof load === 'string' ? client.query(load) : load(client, call));
    return call;
  });
  // The catalog is then known.
  await pool.query(`delete from log where line = 'none'`);
  const client: pg.PoolClient = await pool.connect();
  try {
    if (before) await client.query(before);
    for (let call = 0; call < times; call++) await find(call);
  } finally {
    await client.query('rollback');
    client.release();
  }
  const warnings = logs.warn.filter((line) => line.includes('is not cached'));
  return { refusals: cache.stats().caches['Service.find'].refusals, warnings };
}

describe('a load that is not stored', () => {
  it.each(Object.keys(AT_ONCE))('is counted as "%s", with one warning', async (reason) => {
    const { refusals, warnings } = await callOften(AT_ONCE[reason], 3);
    expect(refusals).toEqual({ [reason]: 3 });
    expect(warnings).toEqual([expect.stringContaining('Service.find')]);
    expect(logs.warn.join()).not.toContain(SECRET);
  });

  it.each(Object.keys(IF_LASTING))(
    'is counted as "%s", with one warning if that lasts',
    async (reason) => {
      const { refusals, warnings } = await callOften(IF_LASTING[reason], 55);
      expect(refusals[reason]).toBeGreaterThanOrEqual(50);
      expect(warnings).toEqual([expect.stringContaining('on nearly every call')]);
      expect(logs.warn.join()).not.toContain(SECRET);
    },
  );

  it('has no warning while other calls are hits', async () => {
    const { reader, pool, cache } = await startReader();
    await reader.read('table codes');
    const client = await pool.connect();
    await client.query('begin isolation level repeatable read');
    for (let i = 0; i < 60; i++)
      await Promise.all([reader.read(LOG, client), reader.read('table codes')]);
    await client.query('rollback').finally(() => client.release());
    expect(cache.stats().refusals).toEqual({ 'old-snapshot': 60 });
    expect(logs.warn).toEqual([]);
  });

  it('is counted as "overtaken" if a write comes during it', async () => {
    const pool = newPool();
    const { find, cache } = await cachedFunction(apps, async () => {
      await pool.query(LOG);
      await pool.query(`insert into log values ('x')`);
      return 1;
    });
    await find();
    expect(cache.stats().refusals).toEqual({ overtaken: 1 });
  });

  it('is counted as "shared-statement" if it has waited for the statement of another', async () => {
    const pool = newPool();
    const { find, cache } = await cachedFunction(apps, async () => (await running).rows);
    const running: Promise<pg.QueryResult> = pool.query(LOG);
    await find();
    expect(cache.stats().refusals).toEqual({ 'shared-statement': 1 });
  });

  it('is counted as "prisma-batch" if Prisma may have merged its read', async () => {
    const { reader, cache } = await startReader();
    await reader.read(['SELECT "public"."log"."line" FROM "public"."log" OFFSET $1', 0]);
    expect(cache.stats().refusals).toEqual({ 'prisma-batch': 1 });
  });
});

const many = Array.from({ length: 201 }, (_, index) => `t${index}`);
const WIDENINGS: Record<WideningReason, (pool: pg.Pool) => Promise<unknown>> = {
  'opaque-function': (pool) => pool.query(`select run('select ''${SECRET}''')`),
  remote: async (pool) => {
    await pool.query('create extension dblink');
    await pool.query(`select dblink_exec('${state.url}', 'delete from log')`);
  },
  'unknown-name': (pool) =>
    pool.query(`select run('create temp table t (v text)'); insert into t values ('${SECRET}')`),
  'unknown-catalog': async (pool) => {
    await pool.query('grant select on log to public; delete from log');
  },
  unparsed: (pool) => pool.query(`select run('prepare q as select 1'); execute q; deallocate q`),
  'many-tables': async (pool) => {
    await pool.query(many.map((name) => `create table ${name} ();`).join(''));
    await pool.query(`do $$ begin ${many.map((name) => `delete from ${name};`).join('')} end $$`);
    await pool.query(`drop table ${many.join()}`);
  },
  'unknown-rows': (pool) => pool.query(`update users set name = '${SECRET}' where team = 1`),
  'schema-change': (pool) => pool.query('grant select on log to public'),
  'unseen-transaction': async () => {
    await runSql(state.url, 'commit');
  },
  failure: (pool) => (failOnce(), pool.query(LOG)),
};

describe('a write that invalidates more than its rows', () => {
  it.each(Object.entries(WIDENINGS))('is counted as "%s"', async (reason, write) => {
    const { pool, cache } = await startReader();
    await write(pool);
    expect(cache.stats().widenings[reason]).toBe(1);
    expect(logs.warn.join()).not.toContain(SECRET);
  });

  it('is not counted if its rows are known', async () => {
    const { run, cache } = await startReader();
    await run(`update users set name = 'Anne' where id = 1`);
    expect(cache.stats().widenings).toEqual({});
  });

  it('has each function named once, up to a bound', async () => {
    const names = Array.from({ length: 55 }, (_, index) => `f${index}`);
    const body = `returns void language plpgsql as $$ begin execute 'select 1'; end $$;`;
    const sql = names.map((name) => `create function ${name}(text) ${body}`).join('');
    const connectionString = await state.server.createDatabase(sql);
    const { run, cache } = await startReader({}, { connectionString });
    for (const name of names.flatMap((one) => [one, one])) await run(`select ${name}('${SECRET}')`);
    expect(logs.warn).toEqual([
      ...names.slice(0, 50).map((name) => expect.stringContaining(`public.${name}()`)),
      expect.stringContaining('names no more of them'),
    ]);
    expect(logs.warn.join()).not.toContain(SECRET);
    expect(cache.stats().widenings['opaque-function']).toBe(110);
  });
});

it('names a function whose reads are not known, once', async () => {
  const { reader } = await startReader();
  for (const table of ['log', 'codes']) await reader.read(`select count_of('${table}')`);
  expect(logs.warn).toEqual([expect.stringContaining('public.count_of()')]);
});

it('has both counts in the metrics', async () => {
  const pool = newPool();
  class Service {
    @Cached() async find() {
      return (await pool.query(`${LOG} for update`)).rows;
    }
  }
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const meterProvider = new MeterProvider({ readers: [exporter] });
  const imports = [CacheTelemetryModule.forRoot({ meterProvider, tracerProvider: false })];
  await (await apps.start([Service], {}, { imports })).get(Service).find();
  await pool.query(`select run('select 1')`);
  const text = new PrometheusSerializer().serialize((await exporter.collect()).resourceMetrics);
  expect(text.replace(/,?otel_scope_\w+="[^"]*"/g, '').split('\n')).toEqual(
    expect.arrayContaining([
      'cache_refusals_total{cache_name="Service.find",cache_refusal_reason="lock"} 1',
      'cache_widenings_total{cache_widening_reason="opaque-function"} 1',
    ]),
  );
});

it('has every name in the docs', () => {
  const page = readFileSync('docs/monitoring.md', 'utf8');
  const names = [...Object.keys(REFUSALS), 'overtaken', ...Object.keys(WIDENINGS)];
  expect(names.filter((name) => !page.includes(`| \`${name}\``))).toEqual([]);
});
