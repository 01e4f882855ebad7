import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { bundle } from '../../support/bundle.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { useTenants } from './harness.js';
import { ITEMS, REMEDY } from './ways.js';

const { urlOf } = useTenants();
let redis: RedisServer;
let script: string;
beforeAll(async () => {
  [redis, script] = await Promise.all([
    startRedis(),
    bundle('test/postgres/tenants/one-tenant.ts'),
  ]);
});
afterAll(() => redis.stop());

function newFleet(read: string, local = false) {
  const shared = { redis: redis.url, prefix: randomUUID(), read, local };
  return async (user: string, enter?: string) => {
    const settings = JSON.stringify({ ...shared, url: urlOf(user), enter });
    return JSON.parse((await promisify(execFile)(process.execPath, [script, settings])).stdout);
  };
}

const HOUR = `select extract(hour from '2020-01-01 00:00Z'::timestamptz) as owner`;
type Tenant = [owners: string, user: string, enter?: string];

it.each<[string, string, Tenant, Tenant]>([
  ['a path', ITEMS, ['a', 'app', 'set search_path = a'], ['b', 'app', 'set search_path = b']],
  ['a user with its own schema', ITEMS, ['a', 'a'], ['b', 'b']],
  ['a user with ALTER ROLE', ITEMS, ['a', 'of_a'], ['b', 'of_b']],
  ['a user that may bypass a policy', 'table by_bypass', ['a,b', 'admin'], ['a', 'app']],
  [
    'a time zone',
    HOUR,
    ['9', 'app', `set timezone = 'Japan'`],
    ['0', 'app', `set timezone = 'UTC'`],
  ],
])(
  'two processes, each with %s, do not get the rows of the other',
  async (name, read, [firstOwners, ...first], [secondOwners, ...second]) => {
    const run = newFleet(read, name === 'a path');
    expect(await run(...first)).toEqual({ owners: [firstOwners], loads: 1, warnings: [] });
    expect(await run(...second)).toMatchObject({ owners: [secondOwners], warnings: [REMEDY] });
  },
  60_000,
);

it('two processes with one path share entries, once each has shown that path', async () => {
  const run = newFleet(ITEMS);
  await run('of_a');
  expect(await run('of_a')).toEqual({ owners: ['a'], loads: 1, warnings: [] });
}, 60_000);
