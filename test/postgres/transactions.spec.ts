import { describe, expect, it } from '@jest/globals';
import pg from 'pg';
import { useMemoryAndRedis } from '../support/each-store.js';
import { eventually } from '../support/redis.js';
import { usePostgres } from './harness.js';

const { startReader, newPool } = usePostgres();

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

describe.each(useMemoryAndRedis())('on %s', (_, newStore) => {
  const start = () => startReader({ store: newStore() });

  it('a text that rolls its write back invalidates nothing', async () => {
    const { survives } = await start();
    expect(await survives(ANN, `begin; ${RENAME}; rollback`)).toBe(true);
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

  it('callers still share a slow load while a transaction is open', async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, () =>
      Promise.all(
        Array.from({ length: 20 }, () => reader.read(`${ANN} and pg_sleep(0.3) is not null`)),
      ),
    );
    expect(reader.loads).toBe(1);
  });

  it('callers still share a load that waits for a new connection', async () => {
    class SlowClient extends pg.Client {
      override connect(...args: unknown[]): never {
        setTimeout(() => super.connect(...(args as [])), 300);
        return undefined as never;
      }
    }
    const { reader, pool } = await startReader({ store: newStore() }, { Client: SlowClient });
    await inTransaction(pool, () =>
      Promise.all(Array.from({ length: 20 }, () => reader.read(ANN))),
    );
    expect(reader.loads).toBe(1);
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
