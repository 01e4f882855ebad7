import type { ServerResponse } from 'node:http';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable, NotFoundException, Res } from '@nestjs/common';
import {
  Cached,
  type CachedOptions,
  type CacheModuleOptions,
  CacheResponse,
  type CacheStats,
} from '../../lib/index.js';
import { PARAMETERS_HEADER } from '../../lib/inspector/protocol.js';
import { MissSample } from '../../lib/inspector/report/miss-sample.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { useInspectedApps } from '../support/inspected-app.js';
import { eventually, startRedis } from '../support/redis.js';

const inspected = useInspectedApps();

describe('a route', () => {
  it('has a finding that names the header that splits its entries, but no value', async () => {
    @Controller()
    class Pages {
      @Get() @CacheResponse() read() {}
    }
    const { send, overview } = await inspected({ controllers: [Pages] });
    for (let id = 0; id < 110; id++) await send('/', { 'X-Nonce': `secret-${id}`, 'X-App': 'a' });
    const { findings } = await overview();
    expect(findings).toEqual([
      {
        cache: 'GET Pages.read',
        problem: expect.stringContaining('"x-nonce"'),
        remedy: expect.stringContaining('http.ignoreHeaders'),
      },
    ]);
    expect(JSON.stringify(findings)).not.toContain('secret');
  });
});

describe('each call counts once', () => {
  const countsOf = ({ hits, stale, shared, misses }: CacheStats) => [hits, stale, shared, misses];

  it('if it gets a stale entry after a failed load', async () => {
    const { cache, overview } = await inspected();
    const options = { ttl: '1ms', staleIfError: '1h' } as const;
    await cache.getOrLoad('key', () => 1, options);
    let calls = 1;
    await eventually(async () => {
      calls++;
      await cache.getOrLoad('key', () => Promise.reject(new Error('Down')), options);
      expect(cache.stats().stale).toBe(1);
    });
    const [{ stats }] = (await overview()).caches;
    expect(countsOf(cache.stats())).toEqual([calls - 2, 1, 0, 2]);
    expect(countsOf(stats)).toEqual([calls - 2, 1, 0, 1]);
    expect(stats.missCauses).toEqual([{ cause: 'first', count: 1 }]);
  });

  it('if its route looks again for another variant', async () => {
    @Controller()
    class Pages {
      @Get() @CacheResponse() read(@Res({ passthrough: true }) response: ServerResponse) {
        response.setHeader('Vary', 'Accept-Encoding');
        return 'page';
      }
    }
    const redis = await startRedis();
    try {
      // The second application has not yet learned what the page varies by.
      const start = () =>
        inspected({
          controllers: [Pages],
          cache: { store: redisStore({ url: redis.url, prefix: 'pages', timeout: 10_000 }) },
        });
      await (await start()).send('/', { 'Accept-Encoding': 'br' });
      const { send, cache, overview } = await start();
      for (const encoding of ['gzip', 'br']) await send('/', { 'Accept-Encoding': encoding });
      const [{ stats }] = (await overview()).caches;
      expect(countsOf(cache.stats())).toEqual([2, 0, 0, 1]);
      expect(countsOf(stats)).toEqual([1, 0, 0, 1]);
    } finally {
      await redis.stop();
    }
  });
});

it('has a finding for a wrong entry, with its path and the two usual causes', async () => {
  const { cache, overview } = await inspected({ cache: { audit: true } });
  await cache.getOrLoad('key', () => ({ author: { bio: 'old' } }));
  await cache.getOrLoad('key', () => ({ author: { bio: 'new' } }));
  await cachesSettled();
  expect((await overview()).findings).toEqual([
    {
      cache: 'entries',
      problem: expect.stringMatching(/1 wrong entry.*"author.bio"/),
      remedy: expect.stringMatching(/does not invalidate.*outside its key/),
    },
  ]);
});

it('shows a stored error as an error', async () => {
  const inspector = { unguarded: true, showValues: true };
  const { cache, entries, ask } = await inspected({ cache: { cacheErrors: '1h' }, inspector });
  await expect(
    cache.getOrLoad('key', () => Promise.reject(new NotFoundException())),
  ).rejects.toThrow();
  const [{ key }] = (await entries({ cache: 'entries' })).entries;
  const { text } = await ask('value', { cache: 'entries', keyRef: key.ref });
  expect(JSON.parse(text)).toEqual({ text: 'Throws NotFoundException' });
});

/** The findings, as text, after one method with these options has had 600 calls a second apart. */
async function findingsAfter(
  options: CachedOptions,
  argument: (call: number) => unknown,
  { cache = {} as CacheModuleOptions, showKeys = false } = {},
) {
  @Injectable()
  class Subject {
    @Cached(options)
    async run(value: unknown): Promise<number> {
      if (value === 'fail') throw new Error('It failed.');
      return 1;
    }
  }
  const inspector = { unguarded: true, showKeys };
  const { app, overview } = await inspected({ providers: [Subject], cache, inspector });
  const subject = app.get(Subject);
  jest.useFakeTimers();
  for (let call = 0; call < 600; call++) {
    await subject.run(argument(call)).catch(() => {});
    jest.advanceTimersByTime(1000);
  }
  jest.useRealTimers();
  return (await overview()).findings.map(({ problem, remedy }) => `${problem} ${remedy}`);
}

describe('the overview', () => {
  it('lists methods and routes with their options before any call, and static methods after one', async () => {
    @Controller()
    class Shop {
      @Get()
      @CacheResponse({ ttl: '90s' })
      home(): object {
        return { page: 'home' };
      }

      @Cached({ ttl: '2h', max: 5, tags: ['a'], staleIfError: { for: '1d', retryAfter: 1500 } })
      price(): number {
        return 1;
      }

      @Cached()
      static tax(): number {
        return 1;
      }
    }
    const { overview, entries, ask, url } = await inspected({
      controllers: [Shop],
      inspector: { unguarded: true, showKeys: true, showValues: true },
    });
    const options = {
      ttl: '2h',
      max: '5',
      tags: 'set',
      staleIfError: 'for: 1d, retryAfter: 1500ms',
    };
    const byType = async (type: string) =>
      (await overview()).caches.filter((one) => one.type === type);

    expect(await byType('method')).toMatchObject([
      { name: 'Shop.price', stores: ['default'], options },
    ]);
    expect(await byType('route')).toMatchObject([{ options: { ttl: '90s' } }]);
    Shop.tax();
    for (let i = 0; i < 2; i++) await (await fetch(url)).text();
    expect(await byType('route')).toMatchObject([{ stats: { hitRatio: 0.5 } }]);
    expect(await byType('method')).toMatchObject([{}, { name: 'Shop.tax', stats: { misses: 1 } }]);
    const cache = 'GET Shop.home';
    const [{ key }] = (await entries({ cache })).entries;
    expect(key.text).toMatch(/^\/ .*127\.0\.0\.1$/);
    expect((await ask('value', { cache, keyRef: key.ref })).text).toContain(
      "body: { page: 'home' }",
    );
    expect((await overview()).process.pid).toBe(process.pid);
  });

  it('shows a store that is down without its message, and says when an action must wait for it', async () => {
    const redis = await startRedis();
    await redis.stop();
    const { overview, ask } = await inspected({
      cache: { store: redisStore({ url: redis.url, prefix: 'a' }) },
    });
    const { stores, findings } = await overview();

    expect(stores[0]).toEqual({ name: 'default', kind: 'redis', status: 'down' });
    expect(findings).toMatchObject([
      { problem: expect.stringContaining('"default" is unavailable') },
    ]);
    expect(await ask('invalidate', { tag: 'a' })).toMatchObject({
      status: 503,
      text: expect.stringContaining('applied when it is back'),
    });
  });
});

describe('findings', () => {
  const only = (pattern: RegExp) => [expect.stringMatching(pattern)];

  it('are absent for a cache that works, with a "when" that leaves some calls out', async () => {
    expect(await findingsAfter({ ttl: '1h', when: (id) => id !== 0 }, (call) => call % 10)).toEqual(
      [],
    );
  });

  it('name the argument that makes a method bypass its cache', async () => {
    expect(await findingsAfter({}, () => () => 1)).toEqual(
      only(/^600 calls were not cached.* Argument 1 \(.*\) cannot be part of a key.*"key" option/),
    );
  });

  it('tell of a "when" that is never true, a missing partition and caching that is off', async () => {
    expect(await findingsAfter({ when: () => false }, Number)).toEqual(
      only(/"when" returned false/),
    );
    expect(await findingsAfter({ partition: () => undefined }, Number)).toEqual(
      only(/"partition: false"/),
    );
    expect(await findingsAfter({}, Number, { cache: { enabled: false } })).toEqual(
      only(/turned off/),
    );
  });

  it("quote a callback's error only where keys are shown", async () => {
    const tags = (id: unknown): never => {
      throw new Error(`No user ${String(id)}.`);
    };
    expect(await findingsAfter({ tags }, () => 'ada')).toEqual(
      only(/^(?!.*ada).*The log has its error/),
    );
    expect(await findingsAfter({ tags }, () => 'ada', { showKeys: true })).toEqual(
      only(/No user ada/),
    );
  });

  it('tell keys that never repeat from a max that is too small, though both only miss and evict', async () => {
    const options = { ttl: '1h', max: 10 };
    expect(await findingsAfter(options, (call) => call)).toEqual(
      only(/keys never repeat.*"key" option/),
    );
    expect(await findingsAfter(options, (call) => call % 60)).toEqual(
      only(
        /evicted before they are used again, which causes 90%.*Raise "max".*about 60 different keys/,
      ),
    );
  });

  it('tell of a TTL that ends before a key comes back', async () => {
    expect(await findingsAfter({ ttl: '30s' }, (call) => call % 60)).toEqual(
      only(/Raise "ttl" from 30s/),
    );
  });

  it('tell of loads that fail', async () => {
    expect(await findingsAfter({}, () => 'fail')).toEqual(only(/^100% of its loads fail/));
  });
});

describe('the sample of misses', () => {
  it('sees keys come back after far more others than it holds', () => {
    const sample = new MissSample(Infinity);
    for (let call = 0; call < 200_000; call++) sample.add(call % 50_000);
    const { early, keys } = sample.summary();
    expect(early).toBe(0.75);
    expect(Math.abs(keys - 50_000)).toBeLessThan(7500);
  });
});

describe('what the overview says of a cache', () => {
  it("has a route's paths, with the prefix and the version", async () => {
    @Controller({ path: 'users', version: '2' })
    class Users {
      @Get([':id', 'by-id/:id']) @CacheResponse() read() {}
    }
    const { url } = await inspected({
      controllers: [Users],
      prepare: (app) => app.setGlobalPrefix('api').enableVersioning(),
    });
    const response = await fetch(`${url}/api/_cache/overview`, {
      headers: { [PARAMETERS_HEADER]: '{}' },
    });
    expect(await response.json()).toMatchObject({
      caches: [{ paths: ['/api/v2/users/:id', '/api/v2/users/by-id/:id'] }],
    });
  });

  it('has the options of memory only where they apply, and names a part that cannot be stored', async () => {
    @Injectable()
    class Users {
      @Cached() async remote() {
        return { byEmail: { 'ada@example.com': { s3cr3t99: { notify() {} } } } };
      }
      @Cached({ store: 'memory' }) async near() {}
    }
    const redis = await startRedis();
    const store = redisStore({ url: redis.url, prefix: 'a', timeout: '30s' });
    const { app, overview } = await inspected({ providers: [Users], cache: { store } });
    await app.get(Users).remote();
    const { caches, findings } = await overview();
    await app.close();
    await redis.stop();

    const shown = caches.map(({ name, options }) => [name, options.policy, options.isolation]);
    expect(shown.sort()).toEqual([
      ['Users.near', 'lru', 'copy'],
      ['Users.remote', undefined, undefined],
    ]);
    expect(findings).toMatchObject([
      { remedy: expect.stringContaining('value.byEmail[...][...].notify is a function') },
    ]);
  });
});
