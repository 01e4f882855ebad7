import { expect, it } from '@jest/globals';
import { Cached, CacheEvict, CachePut, type StoreRecipe } from '../../lib/index.js';
import { eventually } from '../support/redis.js';
import { gate, type Harness, named } from './harness.js';
import type { Connection, PoolOptions } from './subject.js';

export function transactionCases(harness: Harness, newStore: () => StoreRecipe): void {
  const { statements, startReader, inTransaction, serve, logs } = harness;
  const [ANN, BOB] = [1, 2].map(statements.nameOf);
  const RENAME = statements.rename(1, 'New');
  const start = (options?: Partial<PoolOptions>) => startReader({ store: newStore() }, options);

  it('a transaction sees its own write, others do not, and all do after the commit', async () => {
    const { reader, pool } = await start();
    await Promise.all([reader.read(ANN), reader.read(BOB)]);
    await inTransaction(pool, async (connection) => {
      await connection.run(RENAME);
      expect(await reader.read(ANN, connection)).toEqual(named('New'));
      expect(await reader.read(ANN)).toEqual(named('Ann'));
      expect(await reader.read(ANN, connection)).toEqual(named('New'));
      const { loads } = reader;
      await reader.read(BOB, connection);
      expect(reader.loads).toBe(loads);
    });
    expect(await reader.read(ANN)).toEqual(named('New'));
  });

  it('a write that is rolled back reaches nobody, and invalidates nothing', async () => {
    const { reader, pool } = await start();
    const rolledBack = () =>
      inTransaction(
        pool,
        async (connection) => {
          await connection.run(RENAME);
          const answers = await Promise.all([reader.read(ANN, connection), reader.read(ANN)]);
          expect(answers).toEqual([named('New'), named('Ann')]);
        },
        { end: statements.rollback },
      );
    await rolledBack();
    expect(await reader.read(ANN)).toEqual(named('Ann'));
    const { loads } = reader;
    await inTransaction(pool, (connection) => connection.run(RENAME), { end: statements.rollback });
    expect(await reader.read(ANN)).toEqual(named('Ann'));
    expect(reader.loads).toBe(loads);
  });

  it("a transaction that joins another caller's load still sees its own write", async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, async (connection) => {
      await connection.run(RENAME);
      const answers = await Promise.all([reader.read(ANN), reader.read(ANN, connection)]);
      expect(answers).toEqual([named('Ann'), named('New')]);
    });
  });

  it('the first transaction of a process is followed by row too', async () => {
    const { reader, pool } = await start();
    await inTransaction(pool, async (connection) => {
      await connection.run(RENAME);
      expect(await reader.read(ANN, connection)).toEqual(named('New'));
      expect(await reader.read(ANN)).toEqual(named('Ann'));
    });
    expect(await reader.read(ANN)).toEqual(named('New'));
    expect(logs.warn).toEqual([]);
  });

  it('a read of committed rows inside a transaction is stored', async () => {
    const { reader, pool } = await start();
    await pool.run(BOB);
    await inTransaction(pool, async (connection) => {
      await connection.run(RENAME);
      await reader.read(BOB, connection);
    });
    await reader.read(BOB);
    expect(reader.loads).toBe(1);
  });

  it('transactions that fill the pool do not wait for a load that is queued for it', async () => {
    const { reader, pool } = await start({ max: 2 });
    const [bothBegun, queued] = [gate(), gate()];
    let begun = 0;
    const transactions = [1, 2].map(() =>
      inTransaction(pool, async (connection) => {
        if (++begun === 2) bothBegun.open();
        await queued;
        return reader.read(ANN, connection);
      }),
    );
    await bothBegun;
    const outside = Array.from({ length: 10 }, () => reader.read(ANN));
    await eventually(() => expect(pool.waitingCount()).toBe(1));
    queued.open();
    expect(await Promise.all([...transactions, ...outside])).toEqual(Array(12).fill(named('Ann')));
    expect(logs.warn).toEqual([]);
  }, 20_000);

  it('nor for a slot of maxLoads that such a load has', async () => {
    const { reader, pool } = await startReader({ store: newStore(), maxLoads: 1 }, { max: 1 });
    let outside: unknown;
    await inTransaction(pool, async (connection) => {
      outside = reader.read(BOB);
      await eventually(() => expect(pool.waitingCount()).toBe(1));
      expect(await reader.read(ANN, connection)).toEqual(named('Ann'));
    });
    expect(await outside).toEqual(named('Bob'));
    expect(logs.warn).toEqual([]);
  }, 20_000);

  it('a call after a write does not get the result of a load that read before it', async () => {
    const { pool } = await start();
    const [hasRead, mayEnd] = [gate(), gate()];
    class Users {
      loads = 0;

      @Cached()
      async ann() {
        this.loads++;
        const rows = await pool.run(ANN);
        hasRead.open();
        await mayEnd;
        return rows;
      }
    }
    const { service } = await serve(Users, { store: newStore() });
    const early = service.ann();
    await hasRead;
    await pool.run(RENAME);
    const late = [service.ann(), service.ann(), service.ann()];
    mayEnd.open();
    expect(await Promise.all([early, ...late])).toEqual(['Ann', 'New', 'New', 'New'].map(named));
    expect(service.loads).toBe(2);
  });

  it('a write to another row does not keep a call from sharing a load', async () => {
    const { pool } = await start();
    const [hasRead, mayEnd] = [gate(), gate()];
    class Users {
      loads = 0;

      @Cached()
      async bob() {
        this.loads++;
        const rows = await pool.run(BOB);
        hasRead.open();
        await mayEnd;
        return rows;
      }
    }
    const { service } = await serve(Users, { store: newStore() });
    const early = service.bob();
    await hasRead;
    await pool.run(RENAME);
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
      async write(connection: Connection) {
        await connection.run(RENAME);
        return 'new';
      }
    }
    const { service } = await serve(Mirror, { store: newStore() });
    const read = () => Promise.all([service.get('evicted'), service.get('put')]);
    await read();
    await inTransaction(pool, async (connection) => {
      await service.write(connection);
      expect(await read()).toEqual(['old', 'old']);
      committed = 'new';
    });
    expect(await read()).toEqual(['new', 'new']);
  });
}
