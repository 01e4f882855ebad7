import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from '@jest/globals';
import type pg from 'pg';
import { tenant } from './harness.js';

/* The ways in which an application tells a connection its tenant. */

export const REMEDY = expect.stringContaining('"partition" that returns the current tenant');
export const ITEMS = 'select owner from items';

export interface Way {
  readonly read: string;
  /** `$1` is sent as a parameter, and `%` is replaced in the text. */
  readonly enter: string;
  readonly isLocal?: boolean;
}

export const BY_SETTING = 'select owner from by_setting';
export const local = (read: string, enter: string): Way => ({ read, enter, isLocal: true });
export const WAYS: Way[] = [
  local(BY_SETTING, `select set_config('app.tenant', $1, true)`),
  local(BY_SETTING, 'select enter($1)'),
  local(BY_SETTING, `set local app.tenant = '%'`),
  { read: BY_SETTING, enter: `select set_config('app.tenant', '%', false)` },
  { read: 'select owner from by_role', enter: 'set role %' },
  local('select owner from mine', 'set local role %'),
  local(ITEMS, 'set local role %'),
  { read: ITEMS, enter: 'set role %' },
  { read: ITEMS, enter: 'set search_path = %, public' },
  { read: ITEMS, enter: `select set_config('search_path', $1, false)` },
  { read: 'select whose() as owner', enter: `set schema '%'` },
  local(ITEMS, 'set local search_path = %'),
  local(ITEMS, `select set_config('search_path', '%', true)`),
  local(ITEMS, 'select enter_schema($1)'),
];

export const connection = new AsyncLocalStorage<pg.PoolClient>();

export async function inSession<T>(pool: pg.Pool, { enter, isLocal }: Way, work: () => Promise<T>) {
  const name = tenant.getStore()!;
  const client = await pool.connect();
  try {
    if (isLocal) await client.query('begin');
    await client.query(enter.replace('%', name), enter.includes('$1') ? [name] : []);
    return await connection.run(client, work);
  } finally {
    if (isLocal) await client.query('commit');
    client.release();
  }
}

/** Calls for the tenants in turn, and then at once. Each must get its own rows. */
export async function expectOwnRows(call: () => Promise<unknown>) {
  const names = ['a', 'a', 'a', 'b', 'a', 'b', 'b'];
  for (const name of names) expect(await tenant.run(name, call)).toBe(name);
  expect(await Promise.all(names.map((name) => tenant.run(name, call)))).toEqual(names);
}
