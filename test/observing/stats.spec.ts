import { describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cached } from '../../lib/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { useApps } from '../support/cached-app.js';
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

const { serve } = useApps();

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
