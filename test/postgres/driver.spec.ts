import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it, jest } from '@jest/globals';
import pg from 'pg';
import { Cached, memoryStore, type StoreRecipe } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { Effects } from '../../lib/postgres/dialect/catalog/effects.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { runSql } from '../support/postgres.js';
import { freePort } from '../support/redis.js';
import { usePostgres } from './harness.js';
import { ROWS } from './schema.js';

const require = createRequire(import.meta.url);
const Cursor = require('pg-cursor');
const copy = require('pg-copy-streams');

const { startReader, serve, start, logs, newPool, state } = usePostgres();

const ANN = 'select name from users where id = 1';
const rename = (id: number) => `update users set name = name || '!' where id = ${id}`;

/** A store whose invalidations take a while, as a distant one's do. */
function slowStore(
  ms: number,
  events: string[] = [],
  alsoDo?: () => Promise<unknown>,
): StoreRecipe {
  return {
    async open(context) {
      const store = await memoryStore().open(context);
      return {
        kind: 'slow',
        shared: true,
        timeout: 10_000,
        cache: (spec) => store.cache(spec),
        clear: () => store.clear(),
        async invalidateTags(tags) {
          await new Promise((resolve) => setTimeout(resolve, ms));
          await alsoDo?.();
          events.push('invalidated');
          return store.invalidateTags(tags);
        },
      };
    },
  };
}

async function withClient<T>(pool: pg.Pool, work: (client: pg.PoolClient) => Promise<T>) {
  const client = await pool.connect();
  return work(client).finally(() => client.release());
}

describe('a write is invalidated before its caller resumes', () => {
  it.each<[string, (client: pg.PoolClient) => Promise<unknown>]>([
    ['a promise', (client) => client.query(rename(1))],
    ['a callback', (client) => new Promise((resolve) => client.query(rename(1), resolve))],
    ['an event', (client) => once(client.query(new pg.Query(rename(1))), 'end')],
    ['a cursor', (client) => client.query(new Cursor(`${rename(1)} returning id`)).read(10)],
    [
      'a cursor whose last fetch is empty',
      async (client) => {
        const cursor = client.query(
          new Cursor(`update users set name = 'x' where team = 1 returning id`),
        );
        while ((await cursor.read(2)).length > 0);
      },
    ],
    [
      'a prepared statement given by its name alone',
      async (client) => {
        await client.query({
          name: 'n',
          text: `update users set name = 'x' where id = $1`,
          values: [2],
        });
        await client.query({ name: 'n', values: [1] } as pg.QueryConfig);
      },
    ],
    [
      'COPY',
      async (client) =>
        pipeline(Readable.from(['9\n']), client.query(copy.from('copy users (id) from stdin'))),
    ],
  ])('with %s', async (_, write) => {
    const { survives, pool } = await startReader({ store: slowStore(30) });
    expect(
      await survives('select * from users where id in (1, 9)', () => withClient(pool, write)),
    ).toBe(false);
    expect(logs.warn).toEqual([]);
  });

  it.each([false, true])(
    'and later queries keep their order, with pipeline: %s',
    async (isPipelined) => {
      const events: string[] = [];
      const { pool } = await startReader({ store: slowStore(30, events) }, {
        pipeline: isPipelined,
      } as pg.PoolConfig);
      await withClient(pool, (client) =>
        Promise.all([
          client.query(rename(1)).then(() => events.push('write')),
          client.query(ANN).then(({ rows }) => events.push(rows[0].name)),
        ]),
      );
      expect(events).toEqual(['invalidated', 'write', 'Ann!']);
    },
  );
});

describe('a load follows what it reads', () => {
  it.each<[string, (pool: pg.Pool) => Promise<unknown>]>([
    [
      'in a callback',
      (pool) =>
        new Promise((resolve) =>
          pool.query('select 1', () => pool.query(ANN, (_, result) => resolve(result.rows))),
        ),
    ],
    [
      'with a cursor',
      (pool) =>
        withClient(pool, async (client) => {
          const cursor = client.query(new Cursor('select name from users order by id'));
          return cursor.read(1).finally(() => cursor.close());
        }),
    ],
    [
      'with DECLARE',
      (pool) =>
        withClient(pool, async (client) => {
          await client.query(`begin isolation level repeatable read; declare c cursor for ${ANN}`);
          const { rows } = await client.query('fetch all c');
          return client.query('commit').then(() => rows);
        }),
    ],
    [
      'with COPY',
      (pool) => withClient(pool, (client) => text(client.query(copy.to('copy users to stdout')))),
    ],
  ])('%s', async (_, read) => {
    const { pool, run } = await startReader({}, { max: 1 });
    class Users {
      loads = 0;

      @Cached()
      async read(_copy: number) {
        this.loads++;
        return read(pool);
      }
    }
    const { service } = await serve(Users);
    const readAll = () => Promise.all([1, 2, 3].map((one) => service.read(one)));
    const before = await readAll();
    expect(await readAll()).toEqual(before);
    expect(service.loads).toBe(3);
    await run(rename(1));
    expect(await readAll()).toEqual(Array(3).fill(await read(pool)));
    expect(logs.warn).toEqual([]);
  });

  it('on a full pool, by its own rows', async () => {
    const { reader, run } = await startReader({}, { max: 2 });
    await run('insert into users select generate_series(10, 29)');
    const readAll = () =>
      Promise.all(
        Array.from({ length: 20 }, (_, i) =>
          reader.read([`select name from users where id = $1`, 10 + i]),
        ),
      );
    await readAll();
    await run(`update users set name = 'x' where id = 25`);
    expect((await readAll())[15]).toEqual([{ name: 'x' }]);
    expect(reader.loads).toBe(21);
  });
});

it('a store that writes to the followed database does not set off more invalidations', async () => {
  const events: string[] = [];
  const own = newPool();
  const store = slowStore(0, events, () => own.query(`insert into log values ('invalidated')`));
  const { run } = await startReader({ store });
  await run(rename(1));
  expect(events).toEqual(['invalidated']);
});

describe('our failure', () => {
  it('does not fail a write while Redis is down', async () => {
    const url = `redis://127.0.0.1:${await freePort()}`;
    const { reader, run } = await startReader({ store: redisStore({ url, prefix: 'p' }) });
    await reader.read(ANN);
    await run(rename(1));
    expect(await reader.read(ANN)).toEqual([{ name: 'Ann!' }]);
  });

  it("does not run out a query's timeout", async () => {
    const events: string[] = [];
    const { run } = await startReader({ store: slowStore(5000, events) }, { query_timeout: 3000 });
    // The first statement also waits for the catalog, which can be slow on a busy machine.
    await run(ANN);
    // The client's timer runs on while the process is blocked.
    setTimeout(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300), 500);
    expect((await run(rename(1))).rowCount).toBe(1);
    expect(events).toEqual([]);
  });

  it('widens the invalidation, with one warning, when it is a bug of ours', async () => {
    const { survives } = await startReader();
    jest.spyOn(Effects.prototype, 'addWritesBehind').mockImplementation(() => {
      throw new Error('a bug');
    });
    expect(await survives(ANN, rename(1))).toBe(false);
    expect(await survives(ANN, rename(2))).toBe(false);
    expect(logs.warn).toEqual([expect.stringContaining('a bug')]);
  });
});

describe('postgres()', () => {
  it('follows a pool that was connected before the module, and lets go of it on close', async () => {
    await runSql(state.url, ROWS);
    const pool = newPool({ max: 1 });
    const client = await withClient(
      pool,
      async (one) => (await one.query(ANN), one as unknown as pg.Client),
    );
    const methods = () => [
      Reflect.get(client, '_pulseQueryQueue'),
      pool.connect,
      client.connection.emit,
    ];
    const before = methods();
    class Users {
      @Cached()
      async ann() {
        return (await pool.query(ANN)).rows;
      }
    }
    const { service, app } = await serve(Users, { follow: postgres({ pg }) });
    await service.ann();
    await pool.query(rename(1));
    expect(await service.ann()).toEqual([{ name: 'Ann!' }]);
    expect(logs.log).toEqual([expect.stringContaining('Following PostgreSQL')]);
    await app.close();
    expect(methods()).toEqual(before);
  });

  it('goes on for one application when another closes', async () => {
    const other = await start([]);
    const { survives } = await startReader();
    await other.close();
    expect(await survives(ANN, rename(1))).toBe(false);
  });

  it('warns when loads run and no statement is ever seen', async () => {
    class Users {
      @Cached()
      async find(id: number) {
        return id;
      }
    }
    const { service } = await serve(Users);
    for (let id = 0; id < 10; id++) await service.find(id);
    expect(logs.warn).toEqual([expect.stringContaining('postgres({ pg })')]);
  });

  it('refuses what is not the module, and options that contradict it', async () => {
    expect(() => postgres({ pg: newPool() })).toThrow('not a pool');
    expect(() => postgres({ url: 'x' } as object)).toThrow('"url" is not an option');
    await expect(start([], { follow: postgres as never })).rejects.toThrow('what postgres()');
    await expect(start([], { cascade: false })).rejects.toThrow('"follow" needs "cascade"');
  });
});
