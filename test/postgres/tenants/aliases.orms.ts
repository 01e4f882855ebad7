import { afterEach, expect, it } from '@jest/globals';
import { cachedFunction } from '../../support/cached-function.js';
import { startPgBouncer } from '../../support/pgbouncer.js';
import { ownersIn, partition, useTenants } from './harness.js';
import { expectOwnRows, ITEMS, REMEDY } from './ways.js';

const apps = useTenants();
let bouncer: Awaited<ReturnType<typeof startPgBouncer>>;
afterEach(() => bouncer.stop());

/** A pool for each of two names that PgBouncer has for the one database. */
async function poolsOf(settingsOf: (name: string) => string) {
  const dbname = new URL(apps.urlOf('app')).pathname.slice(1);
  const aliases = ['a', 'b'].map((name) => [name, `dbname=${dbname} ${settingsOf(name)}`]);
  bouncer = await startPgBouncer(apps.state.server.port, Object.fromEntries(aliases));
  const poolOf = (name: string) =>
    apps.newPool({ connectionString: `postgres://postgres@127.0.0.1:${bouncer.port}/${name}` });
  return { a: poolOf('a'), b: poolOf('b') };
}

it('a write through one alias of a database invalidates what was read through another', async () => {
  const { a, b } = await poolsOf(() => '');
  const { find, method } = await cachedFunction(apps, async () =>
    ownersIn(await a.query('table shared')),
  );
  await find();
  await b.query('update users set id = id');
  expect(await find()).toBe('all');
  expect(method).toHaveBeenCalledTimes(1);
  await b.query(`update shared set owner = 'new'`);
  expect(await find()).toBe('new');
});

it.each([
  ['a user', ITEMS, (name: string) => `user=${name}`],
  ['a path', ITEMS, (name: string) => `connect_query='set search_path = ${name}'`],
])(
  'aliases with %s for each tenant are told apart once each has read',
  async (_, sql, settings) => {
    const pools = await poolsOf(settings);
    const { find } = await cachedFunction(apps, async (_key: string) =>
      ownersIn(await pools[partition() as 'a'].query(sql)),
    );
    await expectOwnRows(() => find(partition()!));
    await expectOwnRows(() => find('for all'));
    expect(apps.logs.warn).toEqual([REMEDY]);
  },
);
