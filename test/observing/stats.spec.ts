import { describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cached } from '../../lib/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';

@Injectable()
class Orders {
  @Cached({ max: 2, when: (id: unknown) => id !== 'draft' })
  async find(id: unknown): Promise<string> {
    if (id === 'broken') throw new Error('No such order.');
    return String(id);
  }

  @Cached({ ttl: '1s', staleWhileRevalidate: '1m' })
  async total(takes: number): Promise<number> {
    jest.advanceTimersByTime(takes);
    return takes;
  }
}

const apps = useApps();
const { serve } = apps;

describe.each(useMemoryAndRedis())('stats on %s', (name, store) => {
  it('count each call once, by how it was answered', async () => {
    const { service, cache } = await serve(Orders, { store: store() });
    await Promise.all([service.find('a'), service.find('a'), service.find('a')]);
    await service.find('a');
    await expect(service.find('broken')).rejects.toThrow();

    expect(cache.stats().caches['Orders.find']).toMatchObject({
      ...{ hits: 1, misses: 2, shared: 2, stale: 0, hitRatio: 0.6 },
      ...{ loads: 2, loadFailures: 1, storeErrors: 0 },
    });
  });

  it('count bypasses by reason, apart from misses', async () => {
    const { service, cache } = await serve(Orders, { store: store() });
    for (const id of ['draft', 'draft', () => 1]) await service.find(id);
    expect(cache.stats()).toMatchObject({ misses: 0, bypasses: { when: 2, argument: 1 } });
  });

  it.each([
    ['result', () => new Set([1]).values(), {}],
    ['callback', () => 1, { ttl: () => JSON.parse('') as number }],
  ])('count a call whose %s keeps it from being stored once', async (reason, work, options) => {
    const { findThrice, cache } = await cachedFunction(apps, work as () => unknown, options, {
      store: store(),
    });
    await findThrice();
    const { hits, misses, shared, bypasses } = cache.stats();
    expect([hits, misses, Object.keys(bypasses)]).toEqual([0, 0, [reason]]);
    expect(shared + Object.values(bypasses)[0]).toBe(3);
  });

  it('count each invalidated tag', async () => {
    const { cache } = await serve(Orders, { store: store() });
    const tags = Array.from({ length: 14 }, (_, id) => `order:${id}`);
    await cache.invalidateTags(tags);
    expect(cache.stats().invalidations).toBe(14);
    for (const tag of tags) await cache.invalidateTags(tag);
    expect(cache.stats().invalidations).toBe(28);
  });

  it('tell evictions from invalidations, and count those across caches in the total only', async () => {
    const { service, cache } = await serve(Orders, { store: store() });
    for (const id of ['a', 'b', 'c']) await service.find(id);
    await cache.of(service, 'find').invalidate('c');
    await cache.invalidateTags('orders');

    expect(cache.stats().caches['Orders.find']).toMatchObject({ evictions: 1, invalidations: 1 });
    expect(cache.stats()).toMatchObject({ evictions: 1, invalidations: 2 });
    expect(cache.stats().caches['Orders.find'].entries).toBe(name === 'memory' ? 1 : undefined);
  });
});

describe('stats', () => {
  it('list a method before its first call, with a ratio of zero', async () => {
    const { cache } = await serve(Orders);
    expect(cache.stats().caches['Orders.find']).toMatchObject({
      hitRatio: 0,
      timeSaved: 0,
      entries: 0,
    });
  });

  it('include static methods and instances from new, and so do the events', async () => {
    class Rates {
      @Cached() static base() {
        return 'EUR';
      }
      @Cached() rate() {
        return 1;
      }
    }
    const { cache } = await serve(Orders);
    const events: string[] = [];
    const subscription = cache.events.subscribe(({ type }) => events.push(type));
    const rates = new Rates();
    for (let i = 0; i < 2; i++) expect([Rates.base(), rates.rate()]).toEqual(['EUR', 1]);
    subscription.unsubscribe();
    Rates.base();

    expect(events).toEqual(['miss', 'load', 'miss', 'load', 'hit', 'hit']);
    expect(cache.stats()).toMatchObject({
      hits: 3,
      caches: { 'Rates.base': { hits: 2, misses: 1 }, 'Rates.rate': { hits: 1, misses: 1 } },
    });
  });

  it('time the loads, and credit each hit and stale answer with the mean', async () => {
    const { service, cache } = await serve(Orders);
    jest.useFakeTimers();
    for (const takes of [100, 400, 100, 400]) await service.total(takes);
    jest.advanceTimersByTime(1000);
    await service.total(100);
    await cachesSettled();

    expect(cache.stats()).toMatchObject({
      ...{ hits: 2, misses: 2, stale: 1, entries: 2 },
      ...{ loads: 3, loadTime: 600, maxLoadTime: 400, timeSaved: 600 },
    });
  });

  it('add up methods and plain entries, in a snapshot that later calls leave alone', async () => {
    const { service, cache } = await serve(Orders);
    await service.find('a');
    await service.find('draft');
    await cache.set('key', 1);
    await cache.get('key');
    const stats = cache.stats();
    await service.find('draft');

    expect(stats).toMatchObject({ hits: 1, misses: 1, hitRatio: 0.5, entries: 2 });
    expect(stats.caches['Orders.find'].bypasses).toEqual({ when: 1 });
  });
});
