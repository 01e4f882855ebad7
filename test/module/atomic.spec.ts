import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Keyv } from 'keyv';
import { Cached, CacheModule, CacheResponse, CacheService } from '../../lib/index.js';
import { CacheUnavailableError, memoryStore, type StoreRecipe } from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { keyvStore } from '../../lib/stores/keyv/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { commandsDuring, forTest } from '../stores/redis/harness.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { eventually, type RedisServer, startRedis } from '../support/redis.js';
import { importReleased } from '../support/released.js';

const released = {
  ...(await importReleased('.')),
  ...(await importReleased('./redis')),
  ...(await importReleased('./file')),
};
const { start, serve, keep, logs } = useApps();
const newDirectory = useDirectories();
const timeout = '20s';
let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

type Build = Pick<typeof released, 'redisStore' | 'fileStore'>;
/** Each call gives an empty place, which any build can open. */
type Place = () => (build?: Build) => StoreRecipe;

const current: Build = { redisStore, fileStore };
const inRedis =
  (local: boolean): Place =>
  (prefix = randomUUID()) =>
  (build = current) =>
    build.redisStore({ url: redis.url, prefix, timeout, local });
const SHARED: [string, Place][] = [
  ['Redis', inRedis(false)],
  ['local copies', inRedis(true)],
  [
    'files',
    (directory = newDirectory()) =>
      (build = current) =>
        build.fileStore({ directory, timeout }),
  ],
];

/** A load that ends when the test says so. */
function slowLoad() {
  let finish!: (value: unknown) => void;
  let begin!: () => void;
  const begun = new Promise<void>((resolve) => (begin = resolve));
  const result = new Promise((resolve) => (finish = resolve));
  return { load: () => (begin(), result), begun, finish };
}

describe.each<[string, Place]>([['memory', () => () => memoryStore()], ...SHARED])(
  'on %s',
  (_, place) => {
    it('counts from the first TTL on, and starts again after an invalidation', async () => {
      const { cache } = await start([], { store: place()() });
      expect(await cache.increment('n', { ttl: '1h' })).toBe(1);
      const options = { by: -3, ttl: '9h', tags: 'counts' };
      const counts = [cache.increment('n', options), cache.increment('n', options)];
      expect(await Promise.all(counts)).toEqual([-2, -5]);
      const entry = await cache.inspect('n');
      expect(entry).toMatchObject({ value: -5, tags: ['counts'] });
      expect(entry?.ttl).toBeLessThanOrEqual(3_600_000);
      await cache.invalidateTags('counts');
      expect(await cache.increment('n', { ttl: Infinity })).toBe(1);
      expect(await cache.increment('n')).toBe(2);
      expect((await cache.inspect('n'))?.ttl).toBe(Infinity);
    });

    it('lets a count expire although it never rests', async () => {
      const { cache } = await start([], { store: place()() });
      await cache.increment('n', { ttl: '50ms' });
      let count = 0;
      while (count !== 1) count = await cache.increment('n');
      expect(await cache.get('n')).toBe(1);
    });

    it('adds to a stored number, and leaves anything else', async () => {
      const { cache } = await start([], { store: place()() });
      await cache.set('n', 1.5);
      expect(await cache.increment('n')).toBe(2.5);
      for (const value of ['1', undefined, NaN, { n: 1 }, Number.MAX_SAFE_INTEGER]) {
        await cache.set('n', value);
        await expect(cache.increment('n')).rejects.toThrow('The entry is unchanged');
        expect(await cache.inspect('n')).toMatchObject({ value });
      }
    });

    it('touches and takes in the order of the calls', async () => {
      const { cache } = await start([], { store: place()() });
      const value = { at: new Date(5) };
      await cache.set('k', value, { ttl: '1m', tags: 't' });
      expect(await cache.touch('k', '1h')).toBe(true);
      const entry = await cache.inspect('k');
      expect(entry).toMatchObject({ value, tags: ['t'] });
      expect(entry?.ttl).toBeGreaterThan(60_000);
      const calls = [
        cache.take('k'),
        cache.take('k'),
        cache.touch('k', '1h'),
        cache.increment('k'),
      ];
      expect(await Promise.all([...calls, cache.touch('k', '1h')])).toEqual([
        value,
        undefined,
        false,
        1,
        true,
      ]);
    });

    it('ends running loads, and the entries that were built on the old value', async () => {
      const { cache } = await start([], { store: place()(), cascade: true });
      const { load, begun, finish } = slowLoad();
      const loading = cache.getOrLoad('n', load);
      await begun;
      await cache.increment('n');
      finish(100);
      await loading;
      const outer = () => cache.getOrLoad('outer', async () => (await cache.get('n')) ?? 'none');
      expect(await outer()).toBe(1);
      await cache.increment('n');
      expect(await outer()).toBe(2);
      await cache.take('n');
      expect(await outer()).toBe('none');
    });

    it("clears one tenant's methods, routes, keys and running loads", async () => {
      let [tenant, runs]: [string | bigint, number] = ['other', 0];
      @Injectable()
      class Users {
        @Cached() find(): Promise<number> {
          return Promise.resolve(++runs);
        }
      }
      @Controller()
      class Pages {
        @Get() @CacheResponse() page(): number {
          return ++runs;
        }
      }
      const imports = [CacheModule.forRoot({ store: place()(), partition: () => tenant })];
      const module = Test.createTestingModule({
        imports,
        providers: [Users],
        controllers: [Pages],
      });
      const app = (await module.compile()).createNestApplication();
      await forTest(app.listen(0, '127.0.0.1').then(() => ({ stop: () => app.close() })));
      const cache = app.get(CacheService);
      const readAll = async () => [
        await app.get(Users).find(),
        Number(await (await fetch(await app.getUrl())).text()),
        await cache.getOrLoad('k', () => ++runs, { name: 'named', store: 'memory' }),
        await cache.increment('n'),
      ];
      expect(await readAll()).toEqual([1, 2, 3, 1]);
      tenant = 7n;
      await readAll();
      expect(await readAll()).toEqual([4, 5, 6, 2]);
      const { load, begun, finish } = slowLoad();
      const loading = cache.getOrLoad('slow', load);
      await begun;

      await cache.clearPartition('7');
      finish('old');
      await loading;
      expect(await cache.has('slow')).toBe(false);
      expect(await readAll()).toEqual([7, 8, 9, 1]);
      tenant = 'other';
      expect(await readAll()).toEqual([1, 2, 3, 2]);
    });
  },
);

describe.each(SHARED)('beside the released build, on %s', (_, place) => {
  async function startBoth(partition?: () => string) {
    const store = place();
    const imports = [released.CacheModule.forRoot({ store: store(released), partition })];
    const app = await keep(await Test.createTestingModule({ imports }).compile()).init();
    const { cache } = await start([], { store: store(), partition });
    return { old: app.get(released.CacheService), cache };
  }

  it('shares counts, and shows it each change', async () => {
    const { old, cache } = await startBoth();
    await old.set('n', 5, '1m');
    expect([await old.get('n'), await cache.increment('n'), await old.get('n')]).toEqual([5, 6, 6]);
    await cache.touch('n', '1h');
    expect((await old.inspect('n'))?.ttl).toBeGreaterThan(60_000);
    expect([await cache.take('n'), await old.get('n')]).toEqual([6, undefined]);
  });

  it('clears the entries that it stored for a tenant, or was loading', async () => {
    let tenant = 'b';
    const { old, cache } = await startBoth(() => tenant);
    await old.set('get', 5);
    tenant = 'a';
    await old.setMany(['get', 'load', 'add', 'count', 'take'].map((key) => [key, 5] as const));
    await cache.set('new', 1);
    const before = [cache.get('get'), cache.getOrLoad('load', () => 0), cache.increment('count')];
    expect(await Promise.all(before)).toEqual([5, 5, 6]);
    const { load, begun, finish } = slowLoad();
    const loading = old.getOrLoad('slow', load);
    await begun;

    await cache.clearPartition('a');
    finish('old');
    await loading;
    expect(await cache.getMany(['get', 'slow'])).toEqual([undefined, undefined]);
    expect(await cache.getOrLoad('load', () => 0)).toBe(0);
    expect(await cache.getOrLoad('load', () => 1)).toBe(0);
    expect(await Promise.all([cache.add('add', 1), cache.add('add', 2)])).toEqual([true, false]);
    expect([await cache.increment('count'), await cache.take('take')]).toEqual([1, undefined]);
    expect(await old.get('new')).toBeUndefined();
    tenant = 'b';
    expect(await cache.get('get')).toBe(5);
  });
});

describe('on Redis', () => {
  it('sends a burst of increments as one update', async () => {
    const { cache } = await start([], { store: inRedis(false)()() });
    await cache.increment('n');
    const burst = () => Promise.all(Array.from({ length: 1000 }, () => cache.increment('n')));
    expect(await commandsDuring(redis, burst)).toMatchObject({ evalsha: 2 });
    expect(await cache.get('n')).toBe(1001);
  });

  it('leaves an entry whose class only another process knows', async () => {
    class Cart {
      items = 1;
    }
    const store = inRedis(false)();
    const [one, other] = [await start([], { store: store() }), await start([], { store: store() })];
    await one.cache.set('k', new Cart());
    await expect(other.cache.increment('k')).rejects.toThrow('other than a finite number');
    expect(await other.cache.take('k')).toBeUndefined();
    expect(await one.cache.take('k')).toBeInstanceOf(Cart);
  });

  it('takes from a full Redis, and rejects when it cannot be sure', async () => {
    const server = await forTest(startRedis());
    const { cache } = await start([], {
      store: redisStore({ url: server.url, prefix: 'p', timeout: '2s' }),
    });
    await eventually(() => cache.add('code', 1));
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    expect(await cache.take('code')).toBe(1);
    await expect(cache.increment('n')).rejects.toThrow(CacheUnavailableError);
    await server.kill();
    const calls = [
      cache.increment('n'),
      cache.take('k'),
      cache.touch('k', '1m'),
      cache.clearPartition(1),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toThrow(CacheUnavailableError)));
  });
});

it('acts under bypass, and answers as an empty cache when it is off', async () => {
  const { cache } = await start([], { bypass: () => true });
  await cache.increment('n');
  expect([await cache.increment('n'), await cache.take('n')]).toEqual([2, 2]);
  const off = (await start([], { enabled: false })).cache;
  await off.increment('n');
  const answers = [off.increment('n', { by: 2 }), off.touch('n', '1m'), off.take('n')];
  expect(await Promise.all(answers)).toEqual([2, false, undefined]);
});

it('names what is wrong with a call', async () => {
  const { cache } = await start([], { partition: () => undefined });
  await expect(cache.increment('n')).rejects.toThrow('increment has no partition');
  await expect(cache.increment('n', { by: '1' as never })).rejects.toThrow('"by" must be a finite');
  await expect(cache.increment('n', 5 as never)).rejects.toThrow('the options must be an object');
  await expect(cache.touch('n', 0)).rejects.toThrow('"ttl" must be above zero');
  await expect(cache.touch('n', undefined as never)).rejects.toThrow('touch: "ttl" must be');
  await expect(cache.clearPartition(undefined as never)).rejects.toThrow('the tenant must be');
});

it('says what a store of the released contract lacks', async () => {
  const { cache } = await start([], { store: released.memoryStore(), partition: () => 'a' });
  await cache.set('n', 1);
  await expect(cache.take('n')).rejects.toThrow('cannot change an entry atomically');
  expect(await cache.get('n')).toBe(1);
  await cache.clearPartition('a');
  expect(await cache.has('n')).toBe(false);
});

it('warns once that Keyv is atomic in one process only', async () => {
  const { cache } = await start([], { store: keyvStore(new Keyv(), { timeout }) });
  expect([await cache.increment('n'), await cache.take('n')]).toEqual([1, 1]);
  expect(logs.warn).toEqual([expect.stringContaining('within one process only')]);
});

it('warns once of a key that looks like a pattern', async () => {
  const { cache } = await start([]);
  await cache.delete('a*b');
  expect(logs.warn).toEqual([]);
  await cache.delete('user:*');
  await cache.deleteMany(['order:*']);
  expect(logs.warn).toEqual([expect.stringContaining('That is no pattern')]);
});

it("logs once that long arguments cost all of a method's entries", async () => {
  const store = inRedis(false)();
  const deploy = async <T extends object>(filter: T) => {
    @Injectable()
    class Search {
      @Cached() find(_filter: T): Promise<number> {
        return Promise.resolve(1);
      }
    }
    const { service, cache } = await serve(Search, { store: store() });
    await service.find(filter);
    return () => cache.of(service, 'find').invalidate(filter);
  };
  const text = 'x'.repeat(20_000);
  await deploy(
    new (class Filter {
      text = text;
    })(),
  );
  const invalidate = await deploy(
    new (class Filter {
      text = text;
      page = 1;
    })(),
  );
  await invalidate();
  await invalidate();
  expect(logs.warn).toEqual([expect.stringContaining('Search.find dropped all of its entries')]);
});
