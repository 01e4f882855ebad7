import { describe, expect, it } from '@jest/globals';
import type pg from 'pg';
import { cachedFunction } from '../../support/cached-function.js';
import { ownersIn, partition, tenant, TENANTS, useTenants } from './harness.js';
import { connection, expectOwnRows, inSession, ITEMS, local, REMEDY, WAYS } from './ways.js';

const apps = useTenants();
const { logs, poolOf, state } = apps;

describe.each(WAYS)(
  '"$enter" before "$read" gives each tenant its own rows, and one warning,',
  (way) => {
    const read = async () => ownersIn(await connection.getStore()!.query(way.read));

    it('inside the method', async () => {
      const pool = poolOf();
      const { find } = await cachedFunction(apps, () => inSession(pool, way, read));
      await expectOwnRows(find);
      expect(logs.warn).toEqual([REMEDY]);
    });

    it('in middleware', async () => {
      const pool = poolOf();
      const { find } = await cachedFunction(apps, read);
      await expectOwnRows(() => inSession(pool, way, find));
      expect(logs.warn).toEqual([REMEDY]);
    });
  },
);

describe.each<[string, string, (name: string) => pg.Pool]>([
  ['a user and a policy', 'select owner from by_role', (name) => poolOf(name)],
  ['a user and a view', 'select owner from mine', (name) => poolOf(name)],
  ['a user with a schema of its name', ITEMS, (name) => poolOf(name)],
  ['a user with ALTER ROLE', ITEMS, (name) => poolOf(`of_${name}`)],
  ['a path in the options', ITEMS, (name) => poolOf('app', { options: `-c search_path=${name}` })],
  [
    'a path that is set on connect',
    ITEMS,
    (name) => poolOf().on('connect', (client) => void client.query(`set search_path = ${name}`)),
  ],
])('a pool for each tenant, with %s,', (_, sql, newPool) => {
  it.each(['select 1', 'begin'])('is told apart once each has sent "%s"', async (first) => {
    const pools = { a: newPool('a'), b: newPool('b') };
    const read = async () => ownersIn(await connection.getStore()!.query(sql));
    const { find } = await cachedFunction(apps, read);
    const way = { read: sql, enter: 'select 1', isLocal: first === 'begin' };
    await expectOwnRows(() => inSession(pools[tenant.getStore() as 'a'], way, find));
    expect(logs.warn).toEqual([REMEDY]);
  });
});

it('does not give a plain user the rows of one that bypasses the policy', async () => {
  const pools = { admin: poolOf('admin'), app: poolOf('app') };
  const pool = () => pools[tenant.getStore() as 'app'];
  const read = async () => ownersIn(await pool().query('select owner from by_bypass'));
  const { find } = await cachedFunction(apps, read);
  expect(await tenant.run('admin', find)).toBe('a,b');
  await pools.app.query('select 1');
  expect(await tenant.run('app', find)).toBe('a');
  expect(await tenant.run('admin', find)).toBe('a,b');
});

it('sees a tenant that uses the default path, by a read outside any cached method', async () => {
  const pool = poolOf('a');
  const read = async () => ownersIn(await connection.getStore()!.query(ITEMS));
  const { find } = await cachedFunction(apps, read);
  const asB = () => inSession(pool, local(ITEMS, 'set local search_path = b'), find);
  for (let i = 0; i < 2; i++) expect(await tenant.run('b', asB)).toBe('b');
  const asA = () => inSession(pool, { read: ITEMS, enter: ITEMS }, find);
  expect(await tenant.run('a', asA)).toBe('a');
});

it('stores nothing from a method that sets the path only where it differs', async () => {
  const pool = poolOf('app', { max: 1 });
  let path: string | undefined;
  const { find } = await cachedFunction(apps, async () => {
    if (path !== tenant.getStore()) await pool.query(`set search_path = ${(path = partition())}`);
    return ownersIn(await pool.query(ITEMS));
  });
  for (const name of ['a', 'a', 'a', 'b']) expect(await tenant.run(name, find)).toBe(name);
});

it('sees a tenant whose schema is made while the application runs', async () => {
  const url = await state.server.createDatabase(TENANTS);
  const pool = apps.newPool({ connectionString: url });
  const read = async () => ownersIn(await connection.getStore()!.query(ITEMS));
  const { find } = await cachedFunction(apps, read);
  const call = () => inSession(pool, { read: ITEMS, enter: 'set search_path = %' }, find);
  expect(await tenant.run('a', call)).toBe('a');
  await pool.query(`create schema c; create table c.items as select 'c' as owner`);
  expect(await tenant.run('a', call)).toBe('a');
  expect(await tenant.run('c', call)).toBe('c');
});

describe('one search_path for everyone', () => {
  const onConnect = (client: pg.PoolClient) => void client.query('set search_path = a, public');
  const POOLS: [string, () => pg.Pool][] = [
    ['in the options', () => poolOf('app', { options: '-c search_path=a,public' })],
    ['on connect', () => poolOf().on('connect', onConnect)],
    ['by ALTER ROLE', () => poolOf('of_a')],
    ['by the name of the user', () => poolOf('a')],
  ];

  it.each(POOLS)('%s costs no load', async (_, newPool) => {
    const pool = newPool();
    const read = async (sql: string) => ownersIn(await pool.query(sql));
    const { findThrice, method } = await cachedFunction(apps, read);
    const reads = {
      [ITEMS]: 'a',
      'select owner from users': 'all',
      'select whose() as owner': 'a',
    };
    for (let round = 0; round < 2; round++) {
      for (const [sql, owner] of Object.entries(reads))
        expect(await findThrice(sql)).toEqual([owner, owner, owner]);
      // This opens further connections.
      await Promise.all([pool, pool, pool].map((one) => one.query('select pg_sleep(0.01)')));
    }
    expect(method).toHaveBeenCalledTimes(3);
    expect(logs.warn).toEqual([]);
  });

  it.each(POOLS)('%s is cached beside a second user', async (_, newPool) => {
    const pool = newPool();
    const read = async () => ownersIn(await pool.query('select owner from users, whose()'));
    const { findThrice, method } = await cachedFunction(apps, read);
    await poolOf('postgres').query('select 1');
    expect(await findThrice()).toEqual(['all', 'all', 'all']);
    expect(method).toHaveBeenCalledTimes(1);
    expect(logs.warn).toEqual([]);
  });

  it('is cached although each load sets it, if the tables of one name are unrelated', async () => {
    const pool = poolOf();
    const { find, method } = await cachedFunction(apps, async () => {
      const results = await pool.query('set search_path = public; select owner from users');
      return ownersIn((results as unknown as pg.QueryResult[])[1]);
    });
    for (let i = 0; i < 3; i++) expect(await find()).toBe('all');
    expect(method).toHaveBeenCalledTimes(1);
    expect(logs.warn).toEqual([]);
  });

  it('leaves a function that builds SQL cached', async () => {
    const url = await state.server.createDatabase(`${TENANTS}
      drop table by_setting, by_role, by_bypass`);
    const pool = apps.newPool({ connectionString: url, options: '-c search_path=public' });
    const read = async () => ownersIn(await pool.query(`select first_of('users') as owner`));
    const { findThrice, method } = await cachedFunction(apps, read);
    expect(await findThrice()).toEqual(['all', 'all', 'all']);
    expect(method).toHaveBeenCalledTimes(1);
  });
});

describe('a database for each tenant', () => {
  async function newPools() {
    const rows = (name: string) => `create table items as select '${name}' as owner`;
    const [a, b] = await Promise.all(
      ['a', 'b'].map((one) => state.server.createDatabase(rows(one))),
    );
    return { a: apps.newPool({ connectionString: a }), b: apps.newPool({ connectionString: b }) };
  }

  it('is noticed when two loads of one entry have read different databases', async () => {
    const pools = await newPools();
    const read = async (_key: number) => ownersIn(await pools[partition() as 'a'].query(ITEMS));
    const { find } = await cachedFunction(apps, read);
    for (const key of [1, 2]) await tenant.run('a', () => find(key));
    await pools.a.query('update items set owner = owner');
    await tenant.run('a', () => find(2));
    expect(await tenant.run('b', () => find(1))).toBe('b');
    expect(await tenant.run('b', () => find(2))).toBe('b');
    await expectOwnRows(() => find(1));
    expect(logs.warn).toEqual([REMEDY]);
  });

  it('is cached if an argument picks it, and so are reads that a replica may answer', async () => {
    const pools = await newPools();
    const replica = apps.newPool({
      connectionString: pools.a.options.connectionString!.replace('127.0.0.1', 'localhost'),
    });
    const forA = [pools.a, replica];
    const read = async (name: string) =>
      ownersIn(await (name === 'a' ? forA.pop()! : pools.b).query(ITEMS));
    const { find, method } = await cachedFunction(apps, read);
    for (let round = 0; round < 2; round++) {
      for (const name of ['a', 'b', 'a', 'b']) expect(await find(name)).toBe(name);
      await pools.a.query('update items set owner = owner');
    }
    expect(method).toHaveBeenCalledTimes(3);
    expect(logs.warn).toEqual([]);
  });
});
