import { describe, expect, it } from '@jest/globals';
import type pg from 'pg';
import { Cached, CacheEvict, CachePut } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { eventually } from '../support/redis.js';
import { usePostgres } from './harness.js';

const { startReader, serve, logs, newPool } = usePostgres();

const ANN = 'select name from users where id = 1';
const BOB = 'select name from users where id = 2';
const RENAME = `update users set name = 'New' where id = 1`;
const named = (name: string) => [{ name }];

async function inTransaction<T>(
  pool: pg.Pool,
  work: (client: pg.PoolClient) => Promise<T>,
  { begin = 'begin', end = 'commit' } = {},
) {
  const client = await pool.connect();
  try {
    await client.query(begin);
    return await work(client);
  } finally {
    await client.query(end).finally(() => client.release());
  }
}

function gate() {
  let open!: () => void;
  return Object.assign(new Promise<void>((resolve) => (open = resolve)), { open });
}

describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
  const start = (config?: pg.PoolConfig) => startReader({ store: newStore() }, config);

  it('a transaction sees its own write, others do not, and all do after the commit', async () => {
    const { reader, pool } = await start();
    await Promise.all([reader.read(ANN), reader.read(BOB)]);
    await inTransaction(pool, async (client) => {
      await client.query(RENAME);
      expect(await reader.read(ANN, client)).toEqual(named('New'));
      expect(await reader.read(ANN)).toEqual(named('Ann'));
      expect(await reader.read(ANN, client)).toEqual(named('New'));
      const { loads } = reader;
      await reader.read(BOB, client);
      expect(reader.loads).toBe(loads);
    });
    expect(await reader.read(ANN)).toEqual(named('New'));
  });

  it('a write that is rolled back reaches nobody, and invalidates nothing', async () => {
    const { reader, pool, survives } = await start();
    const rolledBack = () =>
      inTransaction(
        pool,
        async (client) => {
          await client.query(RENAME);
          const answers = await Promise.all([reader.read(ANN, client), reader.read(ANN)]);
          expect(answers).toEqual([named('New'), named('Ann')]);
        },
        { end: 'rollback' },
      );
    await rolledBack();
    expect(await reader.read(ANN)).toEqual(named('Ann'));
    expect(await survives(ANN, `begin; ${RENAME}; rollback`)).toBe(true);
  });

  it("a transaction that joins another caller's load still sees its own write", async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, async (client) => {
      await client.query(RENAME);
      const answers = await Promise.all([reader.read(ANN), reader.read(ANN, client)]);
      expect(answers).toEqual([named('Ann'), named('New')]);
    });
  });

  it('the first transaction of a process is followed by row too', async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, async (client) => {
      await client.query(RENAME);
      expect(await reader.read(ANN, client)).toEqual(named('New'));
      expect(await reader.read(ANN)).toEqual(named('Ann'));
    });
    expect(await reader.read(ANN)).toEqual(named('New'));
    expect(logs.warn).toEqual([]);
  });

  it.each([
    ['begin isolation level repeatable read'],
    ['start transaction; set transaction isolation level serializable'],
    [`set default_transaction_isolation = 'repeatable read'; commit; begin`],
  ])('an old snapshot reaches nobody else: %s', async (begin) => {
    const { reader, pool, run } = await start();
    await run(BOB);
    const read = async (client: pg.PoolClient) => {
      await client.query(BOB);
      await run(RENAME);
      const answers = await Promise.all([reader.read(ANN, client), reader.read(ANN)]);
      expect(answers).toEqual([named('Ann'), named('New')]);
    };
    await inTransaction(pool, read, { begin });
    expect(await reader.read(ANN)).toEqual(named('New'));
  });

  it('a read of committed rows inside a transaction is stored', async () => {
    const { reader, pool, run } = await start();
    await run(BOB);
    await inTransaction(pool, async (client) => {
      await client.query(RENAME);
      await reader.read(BOB, client);
    });
    await reader.read(BOB);
    expect(reader.loads).toBe(1);
  });

  it('what a load has inserted is not served after a rollback, or after a later write', async () => {
    const { reader, pool, run } = await start();
    const create = `insert into users (id, name) values (5, 'Eve') on conflict do nothing returning name`;
    await run(BOB);
    await inTransaction(pool, (client) => reader.read(create, client), { end: 'rollback' });
    expect(await reader.read(create)).toEqual(named('Eve'));
    expect(await reader.read(create)).toEqual([]);
    await run('delete from users where id = 5');
    expect(await reader.read(create)).toEqual(named('Eve'));
  });

  it("an aborted transaction's error reaches no other caller", async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, async (client) => {
      await expect(client.query('select 1/0')).rejects.toThrow();
      const [inside, outside] = await Promise.allSettled([
        reader.read(ANN, client),
        reader.read(ANN),
      ]);
      expect([inside.status, outside]).toEqual([
        'rejected',
        { status: 'fulfilled', value: named('Ann') },
      ]);
    });
  });

  it.each([
    [`${ANN} for update`, `${ANN} for update`],
    ['lock users', ANN],
  ])(
    'a transaction does not wait for a load that its lock blocks: %s',
    async (lock, read) => {
      const { reader, pool, run } = await start();
      let outside: unknown;
      await inTransaction(pool, async (client) => {
        await client.query(lock);
        outside = reader.read(read);
        await eventually(async () =>
          expect((await run('select from pg_locks where not granted')).rowCount).toBe(1),
        );
        expect(await reader.read(read, client)).toEqual(named('Ann'));
      });
      expect(await outside).toEqual(named('Ann'));
    },
    20_000,
  );

  it('a read that takes locks is never stored', async () => {
    const { reader } = await start();
    await reader.read(`${ANN} for update`);
    await reader.read(`${ANN} for update`);
    expect(reader.loads).toBe(2);
  });

  it('savepoints, chained commits and prepared transactions invalidate at their commit', async () => {
    const { reader, pool, run } = await start();
    const expectFresh = async () => expect(await reader.read(ANN)).toEqual((await run(ANN)).rows);
    await expectFresh();
    await inTransaction(pool, async (client) => {
      for (const sql of [
        ...[`savepoint a; ${RENAME}`, 'rollback to a', `update users set name = 'A'`, 'release a'],
        ...['commit and chain', RENAME, `prepare transaction 'p'`, `commit prepared 'p'`, 'begin'],
      ]) {
        await client.query(sql);
        await expectFresh();
        expect(await reader.read(ANN, client)).toEqual((await client.query(ANN)).rows);
      }
    });
    expect(await reader.read(ANN)).toEqual(named('New'));
  });

  it('transactions that fill the pool do not wait for a load that is queued for it', async () => {
    const { reader, pool } = await start({ max: 2 });
    const [bothBegun, queued] = [gate(), gate()];
    let begun = 0;
    const transactions = [1, 2].map(() =>
      inTransaction(pool, async (client) => {
        if (++begun === 2) bothBegun.open();
        await queued;
        return reader.read(ANN, client);
      }),
    );
    await bothBegun;
    const outside = Array.from({ length: 10 }, () => reader.read(ANN));
    await eventually(() => expect(pool.waitingCount).toBe(1));
    queued.open();
    expect(await Promise.all([...transactions, ...outside])).toEqual(Array(12).fill(named('Ann')));
    expect(logs.warn).toEqual([]);
  }, 20_000);

  it('nor for a slot of maxLoads that such a load has', async () => {
    const { reader, pool } = await startReader({ store: newStore(), maxLoads: 1 }, { max: 1 });
    let outside: unknown;
    await inTransaction(pool, async (client) => {
      outside = reader.read(BOB);
      await eventually(() => expect(pool.waitingCount).toBe(1));
      expect(await reader.read(ANN, client)).toEqual(named('Ann'));
    });
    expect(await outside).toEqual(named('Bob'));
    expect(logs.warn).toEqual([]);
  }, 20_000);

  it('callers still share a slow load while a transaction is open', async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, () =>
      Promise.all(
        Array.from({ length: 20 }, () => reader.read(`${ANN} and pg_sleep(0.3) is not null`)),
      ),
    );
    expect(reader.loads).toBe(1);
  });

  it('a call after a write does not get the result of a load that read before it', async () => {
    const { pool, run } = await start();
    const [hasRead, mayEnd] = [gate(), gate()];
    class Users {
      loads = 0;

      @Cached()
      async ann() {
        this.loads++;
        const { rows } = await pool.query(ANN);
        hasRead.open();
        await mayEnd;
        return rows;
      }
    }
    const { service } = await serve(Users, { store: newStore() });
    const early = service.ann();
    await hasRead;
    await run(RENAME);
    const late = [service.ann(), service.ann(), service.ann()];
    mayEnd.open();
    expect(await Promise.all([early, ...late])).toEqual(['Ann', 'New', 'New', 'New'].map(named));
    expect(service.loads).toBe(2);
  });

  it('a write to another row does not keep a call from sharing a load', async () => {
    const { pool, run } = await start();
    const [hasRead, mayEnd] = [gate(), gate()];
    class Users {
      loads = 0;

      @Cached()
      async bob() {
        this.loads++;
        const { rows } = await pool.query(BOB);
        hasRead.open();
        await mayEnd;
        return rows;
      }
    }
    const { service } = await serve(Users, { store: newStore() });
    const early = service.bob();
    await hasRead;
    await run(RENAME);
    const late = service.bob();
    mayEnd.open();
    await Promise.all([early, late]);
    expect(service.loads).toBe(1);
  });

  it('@CacheEvict and @CachePut inside a transaction act again at its commit', async () => {
    const { pool } = await start();
    let committed = 'old';
    class Mirror {
      @Cached()
      async get(_key: string) {
        return committed;
      }

      @CacheEvict({ method: 'get', args: () => ['evicted'] })
      @CachePut({ method: 'get', args: () => ['put'] })
      async write(client: pg.PoolClient) {
        await client.query(RENAME);
        return 'new';
      }
    }
    const { service } = await serve(Mirror, { store: newStore() });
    const read = () => Promise.all([service.get('evicted'), service.get('put')]);
    await read();
    await inTransaction(pool, async (client) => {
      await service.write(client);
      expect(await read()).toEqual(['old', 'old']);
      committed = 'new';
    });
    expect(await read()).toEqual(['new', 'new']);
  });

  it('a write whose connection is lost is invalidated, also when it commits later', async () => {
    const { reader, run } = await start();
    await reader.read(ANN);
    const client = await newPool().connect();
    client.on('error', () => undefined);
    const write = client.query(`${RENAME} and pg_sleep(0.4) is not null`);
    await eventually(async () =>
      expect(
        (await run(`select from pg_stat_activity where wait_event = 'PgSleep'`)).rowCount,
      ).toBe(1),
    );
    client.release(true);
    await expect(write).rejects.toThrow();
    await eventually(async () => expect(await reader.read(ANN)).toEqual(named('New')));
  });
});

it('a transaction that began before the application did is taken to have written anything', async () => {
  const client = await newPool().connect();
  const first = await startReader();
  await first.app.close();
  await client.query(`begin; ${RENAME}`);
  const { reader } = await startReader(
    {},
    { connectionString: first.pool.options.connectionString },
  );
  expect(await reader.read(ANN)).toEqual(named('Ann'));
  await client.query('commit').finally(() => client.release());
  expect(await reader.read(ANN)).toEqual(named('New'));
});
