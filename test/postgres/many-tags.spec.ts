import { beforeAll, describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Cached, type StoreRecipe } from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { keyvStore } from '../../lib/stores/keyv/index.js';
import { useDirectories } from '../support/directories.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { usePostgres } from './harness.js';

const { serve, newPool, state, logs } = usePostgres();
const newDirectory = useDirectories();
let url: string;
beforeAll(async () => {
  url = await state.server.createDatabase(`
    create table items (id int primary key, list int, n int default 0);
    create index on items (list);
    create table users (id int primary key, n int default 0);
    insert into items select n, n / 200 from generate_series(0, 2999) n;
    insert into users values (1), (2)`);
});

const STORES: [string, number, () => StoreRecipe][] = [
  ...useMemoryAndRedis().map(([name, store]): [string, number, typeof store] => [
    name,
    1000,
    store,
  ]),
  ['files', 50, () => fileStore({ directory: newDirectory() })],
  ['Keyv', 50, () => keyvStore(new Keyv())],
];

async function start(store: StoreRecipe) {
  const pool = newPool({ connectionString: url });
  const run = async (sql: string) => (await pool.query(sql)).rows;
  const listOf = (list: number) => run(`select * from items where list = ${list} order by id`);
  class Lists {
    loads = 0;

    @Cached() list(list: number) {
      return listOf(list);
    }

    /** Reads one user, and lists of 200 items. */
    @Cached() async page(lists: number, isNested: boolean) {
      this.loads++;
      const rows = await run('select * from users where id = 1');
      for (let list = 0; list < lists; list++)
        rows.push(...(await (isNested ? this.list(list) : listOf(list))));
      return rows;
    }
  }
  await run('select from users');
  return { ...(await serve(Lists, { store })), run };
}

describe.each(STORES)('on %s, an entry has at most %i tags', (_, max, newStore) => {
  it.each([false, true])(
    'and follows the table with the most as a whole, nested: %s',
    async (isNested) => {
      const recipe = newStore();
      const { service, run } = await start(recipe);
      const page = () => service.page(12, isNested);
      const loadsAfter = async (write: string) => {
        const { loads } = service;
        await run(write);
        await page();
        return service.loads - loads;
      };
      await page();
      expect(await loadsAfter('update users set n = n + 1 where id = 2')).toBe(0);
      expect(await loadsAfter('update users set n = n + 1 where id = 1')).toBe(1);
      expect(await loadsAfter('update items set n = n + 1 where id = 2999')).toBe(1);
      const [changed] = await run('update items set n = n + 1 where id = 2399 returning *');
      expect((await page()).at(-1)).toEqual(changed);
      expect(logs.warn).toEqual([]);
    },
  );

  it('and follows its rows below that', async () => {
    const { service, run } = await start(newStore());
    await service.page(4, false);
    await run('update items set n = n + 1 where id = 2999');
    await service.page(4, false);
    expect(service.loads).toBe(4 * 200 < max ? 1 : 2);
  });
});
