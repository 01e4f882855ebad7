import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import * as current from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { startProxy } from '../stores/redis/proxy.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { type RedisServer, startRedis } from '../support/redis.js';
import { importReleased } from '../support/released.js';
import { Source, until } from '../support/source.js';

const released = await importReleased('.');
const releasedRedis = await importReleased('./redis');
const { keep, logs, start } = useApps();

let redis: RedisServer;
const newDirectory = useDirectories();
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

const onRedis = (local = false) => ({
  url: redis.url,
  prefix: randomUUID(),
  timeout: 10_000,
  local,
});

/** Returns the way to start one more deploy of an application, on the same store and database. */
function fleet(store: current.StoreRecipe) {
  const database = { row: 1 as unknown, loads: 0 };
  async function deploy(
    options: object = {},
    module: current.CacheModuleOptions = {},
    build = current,
  ) {
    class Users {
      @build.Cached({ ttl: '1h', ...options }) async find(_filter: unknown) {
        database.loads++;
        return await database.row;
      }
      @build.CacheEvict({ method: 'find', args: (filter: unknown) => [filter] })
      async change(_filter: unknown) {
        database.row = Number(database.row) + 1;
      }
      @build.CacheEvict({ method: 'find' }) async changeAll() {
        database.row = Number(database.row) + 1;
      }
      @build.CachePut({ method: 'find', args: (filter: unknown) => [filter] })
      async save(_filter: unknown) {
        return (database.row = Number(database.row) + 1);
      }
    }
    const imports = [build.CacheModule.forRoot({ store, ...module })];
    const app = keep(await Test.createTestingModule({ imports, providers: [Users] }).compile());
    await app.init();
    return Object.assign(app.get(Users), { cache: app.get(build.CacheService) });
  }
  return { database, deploy };
}

const OldFilter = class Filter {
  constructor(readonly text: string) {}
};
const NewFilter = class Filter {
  constructor(readonly text: string) {}
  isEmpty() {
    return this.text === '';
  }
};

describe.each<[string, () => current.StoreRecipe]>([
  ['Redis', () => redisStore(onRedis())],
  ['local copies', () => redisStore(onRedis(true))],
  ['files', () => fileStore({ directory: newDirectory(), timeout: 10_000 })],
])('deploys side by side on %s', (_name, store) => {
  it("miss an entry that lacks one of the call's tags", async () => {
    const { database, deploy } = fleet(store());
    const [old, next] = [await deploy({ tags: 'a' }), await deploy({ tags: ['b', 'a'] })];
    await old.find(1);
    database.row = 2;
    await next.cache.invalidateTags('b');
    expect(await next.cache.of(next, 'find').inspect(1)).toBeUndefined();
    const first = next.find(1);
    expect(await Promise.all([first, next.find(1)])).toEqual([2, 2]);
    await next.find(1);
    expect(database.loads).toBe(2);
  });

  it('invalidate the entries of every version, and no others', async () => {
    const { database, deploy } = fleet(store());
    const all = [await deploy(), await deploy({ version: 1 }), await deploy({ version: 'b' })];
    const read = (id: number) => Promise.all(all.map((users) => users.find(id)));
    await Promise.all([read(1), read(2)]);
    for (const users of all) {
      await users.change(1);
      expect(await read(1)).toEqual(Array(3).fill(database.row));
      await users.save(1);
      expect(await read(1)).toEqual(Array(3).fill(database.row));
    }
    expect([await read(2), database.loads]).toEqual([[1, 1, 1], 6 + 3 * (3 + 2)]);
    for (const users of all) {
      await users.changeAll();
      expect(await read(2)).toEqual(Array(3).fill(database.row));
    }
    expect(logs.warn).toEqual([]);
  });

  it.each([5, 500, 50_000])(
    'invalidate by a DTO of %i characters whose class has changed',
    async (length) => {
      const { database, deploy } = fleet(store());
      const [old, next] = [await deploy(), await deploy()];
      const text = 'x'.repeat(length);
      const read = async () => [
        await old.find(new OldFilter(text)),
        await next.find(new NewFilter(text)),
      ];
      await read();
      await read();
      expect(database.loads).toBe(2);
      await old.change(new OldFilter(text));
      expect(await read()).toEqual([2, 2]);
      await next.change(new NewFilter(text));
      expect(await read()).toEqual([3, 3]);
    },
  );
});

describe('deploys side by side', () => {
  it("void another version's running load, also after the store was cleared", async () => {
    const { database, deploy } = fleet(redisStore(onRedis()));
    const [old, next] = [await deploy(), await deploy({ version: 2 })];
    await next.find(1);
    await old.cache.clear();
    const source = new Source();
    database.row = source.load();
    const loading = next.find(1);
    await until(() => database.loads === 2);
    await old.cache.of(old, 'find').invalidate(1);
    database.row = 'new';
    source.loads[0].resolve('old');
    expect([await loading, await next.find(1)]).toEqual(['old', 'new']);
  });

  it("reach a tenant's entry in another version and class, with or without a current tenant", async () => {
    const { deploy } = fleet(redisStore(onRedis()));
    let tenant: string | undefined = 'acme';
    const old = await deploy({ version: 1 }, { partition: () => 'acme' });
    const next = await deploy({ version: 2 }, { partition: () => tenant });
    const read = () => old.find(new OldFilter('a'));
    await read();
    await next.change(new NewFilter('a'));
    expect(await read()).toBe(2);
    tenant = undefined;
    await next.change(new NewFilter('a'));
    expect(await read()).toBe(3);
  });

  it('drop a stale entry when a call that took over a load finds the row gone', async () => {
    const { database, deploy } = fleet(redisStore(onRedis()));
    const options = { ttl: '1ms', staleIfError: { for: '1h', retryAfter: 0 } };
    const [first, second] = [await deploy(options), await deploy(options)];
    const entry = () => first.cache.of(first, 'find').inspect(1);
    await first.find(1);
    await until(async () => (await entry())?.stale === true);
    const source = new Source();
    database.row = source.load();
    const failing = first.find(1);
    await until(() => database.loads === 2);
    const polling = second.find(1);
    await until(() => second.cache.stats().shared === 1);
    database.row = {
      then: (_: unknown, reject: (error: Error) => void) => reject(new NotFoundException()),
    };
    source.loads[0].reject(new Error('The database is down.'));
    await Promise.allSettled([failing, polling]);
    await expect(polling).rejects.toThrow(NotFoundException);
    expect(await entry()).toBeUndefined();
  });

  it('replay an invalidation that failed to every version', async () => {
    const proxy = await startProxy(redis.port);
    const options = onRedis();
    const { deploy } = fleet(redisStore(options));
    const next = await deploy({ version: 2 });
    const old = await deploy(
      {},
      { store: redisStore({ ...options, url: proxy.url, timeout: 300 }) },
    );
    await next.find(1);
    proxy.hold();
    await old.change(1);
    proxy.disconnect();
    proxy.release();
    await until(async () => (await next.find(1)) === 2).finally(() => proxy.stop());
    expect(logs.warn).toEqual([expect.stringContaining('is unavailable')]);
  });

  it.each([{}, { version: 2, tags: 'users' }])(
    'share entries with the release: %j',
    async (written) => {
      const options = onRedis();
      const { database, deploy } = fleet(redisStore(options));
      const partition = () => 'acme';
      const store = releasedRedis.redisStore(options);
      const both = [
        await deploy(written, { store, partition }, released),
        await deploy(written, { partition }),
      ];
      const filter = new OldFilter('a');
      for (const [writer, reader] of [both, [...both].reverse()]) {
        await writer.change(filter);
        const loads = database.loads + 1;
        const { row } = database;
        expect([await writer.find(filter), await reader.find(filter), database.loads]).toEqual([
          row,
          row,
          loads,
        ]);
      }
    },
  );

  it('reach an entry that the release stored under a version which we still run', async () => {
    const options = onRedis();
    const { database, deploy } = fleet(redisStore(options));
    const release = await deploy(
      { version: 1 },
      { store: releasedRedis.redisStore(options) },
      released,
    );
    const [same, next] = [await deploy({ version: 1 }), await deploy({ version: 2 })];
    expect([await release.find(1), await same.find(1), database.loads]).toEqual([1, 1, 1]);
    await next.change(1);
    expect(await release.find(1)).toBe(2);
  });

  it('read the list of deploys in its first format', async () => {
    const options = onRedis();
    const { deploy } = fleet(redisStore(options));
    const release = await deploy(
      { version: 7 },
      { store: releasedRedis.redisStore(options) },
      released,
    );
    const users = await deploy();
    const list = { format: 1, names: [['cache Users.find@7', Infinity]] };
    const { cache } = await deploy({}, { readableKeys: true });
    await cache.set('Users.find', list, { name: 'nestjs-cached.deploys' });
    await release.find(1);
    await users.change(1);
    expect(await release.find(1)).toBe(2);
  });
});

describe('a healthy Redis', () => {
  it('takes 20,000 invalidations at once, and clears nothing', async () => {
    const { database, deploy } = fleet(redisStore({ ...onRedis(), timeout: 2000 }));
    const users = await deploy();
    await Promise.all([users.find(-1), users.find(19_999)]);
    await Promise.all(Array.from({ length: 20_000 }, (_, id) => users.change(id)));
    expect([await users.find(-1), await users.find(19_999)]).toEqual([1, database.row]);
    expect([logs.warn, logs.error]).toEqual([[], []]);
  }, 120_000);

  it('is not taken for unavailable when another provider blocks the start', async () => {
    const recipe = redisStore({ url: redis.url, prefix: randomUUID() });
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
    const store: current.StoreRecipe = {
      open(context) {
        setImmediate(block);
        return recipe.open(context);
      },
    };
    const { cache } = await start([], { store });
    expect([(await cache.health()).cache.status, logs.warn]).toEqual(['up', []]);
  });
});
