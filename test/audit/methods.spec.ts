import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it, jest } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { lastValueFrom, type Observable, of } from 'rxjs';
import { Cached, CachedBatch, CacheEvict, type CacheEvent, dependsOn } from '../../lib/index.js';
import { auditCaches, cachesSettled } from '../../lib/testing/index.js';
import { gate, until } from '../http/harness.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';

// An audit that finds a difference waits for over a second. So each test runs many cases at once.
describe.each(useMemoryAndRedis())('the audit on %s', (_name, store) => {
  const apps = useApps(() => ({ store: store(), audit: true, ttl: '1h' }));
  const { serve, logs } = apps;
  const context = new AsyncLocalStorage<{ user: string }>();

  it('finds wrong entries of every kind of cache, reports each once, and drops it', async () => {
    let bio = 'old secret';
    const article = (id = 1) => ({ id, title: 'T', at: Date.now(), author: { id: 2, bio } });
    class Articles {
      @Cached() async promise() {
        return article();
      }
      @Cached({ store: 'memory' }) sync(): unknown[] {
        return [article()];
      }
      @Cached() observable(): Observable<unknown> {
        return of(article());
      }
      @Cached() async one(id: number) {
        return article(id);
      }
      @CachedBatch({ method: 'one' }) async many(ids: number[]) {
        return ids.map(article);
      }
      @Cached() async deleted() {
        if (bio !== 'old secret') throw new NotFoundException();
        return article();
      }
      @Cached({ cacheErrors: '1h' }) async inserted() {
        if (bio === 'old secret') throw new NotFoundException();
        return article();
      }
      @Cached() async outer() {
        return { inner: await this.inner() };
      }
      @Cached() async inner() {
        return article();
      }
      @Cached() async greeting() {
        return { name: context.getStore()?.user };
      }
    }
    const { service, cache } = await serve(Articles);
    const events: CacheEvent[] = [];
    cache.events.subscribe((event) => events.push(event));
    const callAll = (user: string) =>
      Promise.allSettled([
        service.promise(),
        service.sync(),
        lastValueFrom(service.observable()),
        service.many([1]),
        service.deleted(),
        service.inserted(),
        service.outer(),
        context.run({ user }, () => service.greeting()),
        cache.getOrLoad('key', article),
      ]);
    const before = await callAll('alice');
    const { loads, misses } = cache.stats();
    bio = 'new secret';
    expect(await callAll('bob')).toEqual(before);
    await service.promise();
    await cachesSettled();

    const found = events.flatMap((one) => (one.type === 'mismatch' ? [[one.cache, one.path]] : []));
    expect(Object.fromEntries(found)).toEqual({
      'Articles.promise': 'author.bio',
      'Articles.sync': '[].author.bio',
      'Articles.observable': '[].author.bio',
      'Articles.one': 'author.bio',
      'Articles.deleted': '',
      'Articles.inserted': '',
      'Articles.outer': 'inner.author.bio',
      'Articles.greeting': 'name',
      entries: 'author.bio',
    });
    expect(cache.stats()).toMatchObject({ mismatches: 9, loads, misses });
    expect(logs.warn).toHaveLength(9);
    expect(logs.warn).toContainEqual(expect.stringMatching(/^Articles.promise .* "author.bio"/));
    expect(logs.warn.join()).not.toMatch(/secret|alice|bob/);
    expect((await service.promise()).author.bio).toBe('new secret');
  });

  it('blames nothing that is not the fault of the cache', async () => {
    let version = 1;
    let turn = 0;
    const slowWrite = gate();
    const runs = { nothing: 0, off: 0, aborted: 0 };
    class Service {
      @Cached() async clock() {
        return { seconds: Math.floor(Date.now() / 1000) };
      }
      @Cached() async overClock() {
        return this.clock();
      }
      @Cached() async unordered() {
        const rows = [1, 2].map((id) => ({ id, at: performance.now() }));
        return version === 1 ? rows : rows.reverse();
      }
      @Cached() async outage() {
        if (version > 1) throw new Error('The database is down');
        return 1;
      }
      @Cached() async invalidatedSoon() {
        return version;
      }
      @Cached() async nothing() {
        runs.nothing++;
      }
      @Cached({ audit: false }) async off() {
        return ++runs.off;
      }
      @Cached() async overOff() {
        return this.off();
      }
      @Cached() async page(filter: { page: number }) {
        return filter.page++;
      }
      @Cached({ key: () => 1 }) async aborted(signal: AbortSignal) {
        runs.aborted++;
        return signal.aborted;
      }
      @Cached({ partition: () => context.getStore()?.user }) async own() {
        return context.getStore()?.user;
      }
      @Cached({ ttl: 1, staleWhileRevalidate: '1h' }) async stale() {
        return turn++;
      }
      @Cached({ store: 'memory' }) fibonacci(n: number): number {
        return n < 2 ? n : this.fibonacci(n - 1) + this.fibonacci(n - 2);
      }
    }
    class Slow {
      @Cached() async read() {
        return version;
      }
      @CacheEvict({ method: 'read' }) async write() {
        await slowWrite.passed;
      }
    }
    const { service, cache, app } = await serve(Service);
    const slow = await serve(Slow);
    const callAll = async () => {
      const [filter, abort, caller] = [{ page: 1 }, new AbortController(), { user: 'alice' }];
      const names = ['clock', 'overClock', 'unordered', 'outage', 'invalidatedSoon'] as const;
      for (const name of [...names, 'nothing', 'off', 'overOff', 'stale'] as const)
        await service[name]();
      await slow.service.read();
      service.fibonacci(60);
      await service.page(filter);
      filter.page = 9;
      await service.aborted(abort.signal);
      abort.abort();
      await context.run(caller, () => service.own());
      caller.user = 'bob';
    };
    await callAll();
    await cachesSettled();
    version = 2;
    const writing = slow.service.write();
    await callAll();
    await cache.of(service, 'invalidatedSoon').invalidate();
    await cachesSettled(app);
    slowWrite.open();
    await writing;
    await cachesSettled();

    expect(logs.warn.filter((line) => line.includes('wrong answer'))).toEqual([]);
    expect(runs).toEqual({ nothing: 1, off: 1, aborted: 1 });
  });

  it('keeps no caller waiting, runs four at once, and stops when the application closes', async () => {
    const blocked = gate();
    let isBlocked = false;
    const { find, method, cache, app } = await cachedFunction(apps, async (id: number) => {
      if (isBlocked) await blocked.passed;
      return isBlocked ? -1 : id;
    });
    const ids = Array.from({ length: 100 }, (_, id) => id);
    await Promise.all(ids.map((id) => find(id)));
    isBlocked = true;
    expect(await Promise.all(ids.map((id) => find(id)))).toEqual(ids);
    await until(() => method.mock.calls.length >= 104);
    await app.close();
    blocked.open();
    await cachesSettled();
    expect(method).toHaveBeenCalledTimes(104);
    expect(cache.stats().mismatches).toBe(0);
  });

  it('takes only a free slot of maxLoads', async () => {
    const blocked = gate();
    const work = async (id: number) => (id === 2 && (await blocked.passed), id);
    const { find, method } = await cachedFunction(apps, work, { maxLoads: 1 });
    await find(1);
    const loading = find(2);
    await until(() => method.mock.calls.length === 2);
    await find(1);
    await cachesSettled();
    expect(method).toHaveBeenCalledTimes(2);
    blocked.open();
    await loading;
    await find(1);
    await cachesSettled();
    expect(method).toHaveBeenCalledTimes(3);
  });

  it('adds no tag to the load that made the hit', async () => {
    let inner = 0;
    class Service {
      @Cached() async outer() {
        await this.inner();
        await until(() => inner === 2);
        return 1;
      }
      @Cached() async inner() {
        if (++inner > 1) dependsOn('read by the audit');
        return 1;
      }
    }
    const { service, cache } = await serve(Service, { cascade: true });
    await service.inner();
    await service.outer();
    expect((await cache.of(service, 'outer').inspect())?.tags).toEqual([]);
  });

  it('audits the share of hits that the option says, and none by default', async () => {
    const off = await cachedFunction(apps, () => 1, {}, { audit: undefined });
    const some = await cachedFunction(apps, () => 1, { audit: '0.25' }, { audit: false });
    for (const random of [0, 0.1, 0.3, 0.9]) {
      jest.spyOn(Math, 'random').mockReturnValue(random);
      await Promise.all([off.find(), some.find()]);
    }
    await cachesSettled();
    expect([off.method.mock.calls.length, some.method.mock.calls.length]).toEqual([1, 2]);
    expect(() => Cached({ audit: 5 })({}, 'find', { value: () => 1 })).toThrow('from 0 to 1');
  });

  it('fails a test through auditCaches, also one that closes its application first', async () => {
    let check!: () => Promise<void>;
    const stop = auditCaches((hook) => (check = hook));
    try {
      let price = 1;
      const { find, app } = await cachedFunction(apps, () => ({ price }), {}, { audit: false });
      await find();
      await find();
      await check();
      price = 2;
      await find();
      await app.close();
      await expect(check()).rejects.toThrow(/^Service.find gave a wrong answer.* "price"/);
      await check();
    } finally {
      stop();
    }
  });
});

describe('the audit under fake timers', () => {
  const apps = useApps(() => ({ audit: true, ttl: '1h' }));

  it('finds a wrong entry while the clock stands still, and does not blame the clock', async () => {
    let price = 1;
    const { find, cache } = await cachedFunction(apps, (id: number) => ({
      at: new Date(),
      price: id * price,
    }));
    jest.useFakeTimers();
    await Promise.all([find(0), find(1)]);
    jest.advanceTimersByTime(5000);
    price = 2;
    await Promise.all([find(0), find(1)]);
    await cachesSettled();
    expect(cache.stats().mismatches).toBe(1);
    expect(apps.logs.warn).toEqual([expect.stringContaining('"price"')]);
  });
});
