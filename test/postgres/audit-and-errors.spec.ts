import { execFileSync } from 'node:child_process';
import { describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { cachesSettled } from '../../lib/testing/index.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { runSql } from '../support/postgres.js';
import { usePostgres } from './harness.js';
import { ROWS } from './schema.js';

const apps = usePostgres();

/** Every statement of this process is followed. */
function runElsewhere(sql: string): void {
  const script = `const client = new (require('pg').Client)(process.argv[1]);
    client.connect().then(() => client.query(process.argv[2])).then(() => client.end());`;
  execFileSync(process.execPath, ['-e', script, apps.state.url, sql]);
}

describe.each(useMemoryAndRedis())('beside a followed database, on %s', (_name, store) => {
  it('a stored 404 ends when its row is inserted', async () => {
    await runSql(apps.state.url, ROWS);
    const pool = apps.newPool();
    const work = async (id: number) => {
      const { rows } = await pool.query('select name from users where id = $1', [id]);
      if (rows.length === 0) throw new NotFoundException();
      return rows;
    };
    const { find, method } = await cachedFunction(
      apps,
      work,
      { cacheErrors: '1h' },
      { store: store() },
    );
    await expect(find(77)).rejects.toThrow(NotFoundException);
    await pool.query("insert into users (id, name) values (78, 'other')");
    await expect(find(77)).rejects.toThrow(NotFoundException);
    expect(method).toHaveBeenCalledTimes(1);
    await pool.query("insert into users (id, name) values (77, 'new')");
    expect(await find(77)).toEqual([{ name: 'new' }]);
  });

  it("the audit finds an application's own cache inside a load", async () => {
    await runSql(apps.state.url, ROWS);
    const pool = apps.newPool();
    const names = new Map<number, string>();
    const nameOf = async (id: number) => {
      if (!names.has(id))
        names.set(
          id,
          (await pool.query('select name from users where id = $1', [id])).rows[0].name,
        );
      return names.get(id);
    };
    const profile = async (id: number) => {
      await pool.query('select * from users where id = $1', [id]);
      return { name: await nameOf(id) };
    };
    const { find } = await cachedFunction(apps, profile, { audit: true }, { store: store() });
    const old = await find(1);
    await pool.query("update users set name = 'new' where id = 1");
    expect(await find(1)).toEqual(old);
    names.clear();
    expect(await find(1)).toEqual(old);
    await cachesSettled();
    expect(apps.logs.warn).toEqual([expect.stringMatching(/"name".*a cache of your own/s)]);
    expect(await find(1)).toEqual({ name: 'new' });
  });

  it("warns of an audit that reaches its caller's transaction through a closure", async () => {
    await runSql(apps.state.url, ROWS);
    const { cache } = await apps.start([], { store: store(), audit: true });
    const client = await apps.newPool().connect();
    const select = async () => (await client.query('select name from users where id = 1')).rows;
    const inTransaction = async <T>(work: () => Promise<T>) => {
      await client.query('begin');
      return work().finally(() => client.query('commit'));
    };
    try {
      await cache.getOrLoad('key', select);
      await cache.getOrLoad('key', () => inTransaction(select));
      await cachesSettled();
      expect(apps.logs.warn).toEqual([]);
      await inTransaction(() => cache.getOrLoad('key', select).then(() => cachesSettled()));
      expect(apps.logs.warn).toEqual([expect.stringContaining('a transaction that it did not')]);
    } finally {
      client.release();
    }
  });

  it('the audit finds a write that was not followed, and blames no uncommitted one', async () => {
    const { reader, pool, cache } = await apps.startReader({ store: store(), audit: true });
    const [one, two] = [1, 2].map((id) => `select name from users where id = ${id}`);
    await reader.read(one);
    await reader.read(two);
    runElsewhere("update users set name = 'by hand' where id = 1");
    const client = await pool.connect();
    try {
      await client.query('begin');
      await reader.read(one);
      await reader.read(two, client);
      await client.query("update users set name = 'uncommitted' where id = 2");
      await cachesSettled();
      await client.query('rollback');
    } finally {
      client.release();
    }
    expect(cache.stats().mismatches).toBe(1);
    expect(await reader.read(one)).toEqual([{ name: 'by hand' }]);
  });
});
