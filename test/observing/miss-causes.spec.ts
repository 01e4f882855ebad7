import { describe, expect, it, jest } from '@jest/globals';
import { FROM_TAG, InvalidationSources } from '../../lib/core/observing/invalidation-sources.js';
import { KeyHistory } from '../../lib/core/observing/key-history.js';
import { causeOf } from '../../lib/core/observing/miss-causes.js';
import { MissCounts } from '../../lib/core/observing/miss-counts.js';
import { Cached, CacheEvict, type CacheStats } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { eventually } from '../support/redis.js';

const { serve } = useApps();
const stores = useMemoryAndRedis();

class Orders {
  during: (() => Promise<void>) | undefined;

  @Cached({ ttl: '1h', tags: (id: string) => [`order:${id}`], unless: (id) => id === 'draft' })
  async find(id: string) {
    await this.during?.();
    if (id === 'broken') throw new Error('No answer');
    return id;
  }

  @Cached({ ttl: '1h' })
  async label(id: string) {
    return `Order ${await this.find(id)}`;
  }

  @Cached({ ttl: '1h', max: 1 })
  async small(id: string) {
    return id;
  }

  @Cached({ ttl: '20ms' })
  async brief() {
    return 1;
  }

  @Cached()
  async socket() {
    return { next: [1].values() };
  }

  @CacheEvict({ method: 'find', args: (id: string) => [id] })
  async update(_id: string) {}
}

/** It also checks that the causes add up. */
function causesOf({ missCauses, misses }: CacheStats) {
  expect(missCauses.reduce((sum, { count }) => sum + count, 0)).toBe(misses);
  return Object.fromEntries(
    missCauses.map(({ count, ...fields }) => [Object.values(fields).join(' '), count]),
  );
}

describe.each(stores)('the causes of misses on %s', (_, store) => {
  async function start(cascade = false) {
    const { service, cache } = await serve(Orders, { store: store(), cascade });
    const causes = (method: string) => causesOf(cache.stats().caches[`Orders.${method}`]);
    return { service, cache, causes };
  }

  it('tell a tag, a key and a clear apart, and show none of their values', async () => {
    const { service, cache, causes } = await start();
    for (const invalidate of [
      () => cache.invalidateTags('order:secret'),
      () => cache.invalidateTags('order:secret', 'order:other'),
      () => cache.invalidateTags('order:none'),
      () => service.update('secret'),
      () => cache.of(service, 'find').clear(),
      () => cache.clear(),
    ]) {
      await service.find('secret');
      await invalidate();
    }
    await service.find('secret');
    expect(causes('find')).toEqual({
      first: 1,
      'invalidated tag': 2,
      'invalidated key': 1,
      'invalidated clear': 2,
    });
    expect(causesOf(cache.stats())).toEqual(causes('find'));
    expect(JSON.stringify(cache.stats())).not.toContain('secret');
  });

  it('name the cache whose entry took this one along', async () => {
    const { service, causes } = await start(true);
    await service.label('a');
    await service.update('a');
    await service.label('a');
    expect(causes('label')).toEqual({ first: 1, 'invalidated cascade Orders.find': 1 });
  });

  it('tell an eviction from an expiry', async () => {
    const { service, causes } = await start();
    for (const id of ['a', 'b', 'a', 'a']) await service.small(id);
    expect(causes('small')).toEqual({ first: 2, evicted: 1 });
    await eventually(async () => {
      await service.brief();
      expect(Object.keys(causes('brief')).sort()).toEqual(['expired', 'first']);
    });
  });

  it('say why the last result was not stored', async () => {
    const { service, cache, causes } = await start();
    for (const id of ['draft', 'draft', 'broken', 'broken']) await service.find(id).catch(() => '');
    service.during = () => cache.invalidateTags('order:a');
    await service.find('a');
    service.during = undefined;
    await service.find('a');
    expect(causes('find')).toEqual({
      first: 3,
      'refused left-out': 1,
      'refused failed': 1,
      'refused overtaken': 1,
    });
  });

  it('leave out a call that turns out to be a bypass', async () => {
    const { service, cache, causes } = await start();
    await service.socket();
    await service.socket();
    expect(cache.stats().bypasses).toEqual({ result: 2 });
    expect(causes('socket')).toEqual({});
  });

  it('follow plain entries', async () => {
    const { cache } = await start();
    await cache.get('key');
    await cache.get('key');
    await cache.set('key', 1);
    await cache.delete('key');
    await cache.get('key');
    expect(causesOf(cache.stats())).toEqual({
      first: 1,
      'refused not-set': 1,
      'invalidated key': 1,
    });
  });
});

describe('the causes of misses', () => {
  it('do not guess what another process has done', async () => {
    const store = stores[1][1]();
    const [one, other] = [
      await serve(Orders, { store }),
      await serve(class extends Orders {}, { store }),
    ];
    await one.service.find('a');
    await other.cache.invalidateTags('order:a');
    await one.service.find('a');
    expect(causesOf(one.cache.stats())).toEqual({ first: 1, 'unknown elsewhere': 1 });
  });

  it('put an expiry before an invalidation, which made no difference', async () => {
    const { service, cache } = await serve(Orders);
    jest.useFakeTimers();
    await service.find('a');
    await cache.invalidateTags('order:a');
    jest.advanceTimersByTime(3_600_000);
    await service.find('a');
    expect(causesOf(cache.stats())).toEqual({ first: 1, expired: 1 });
  });

  function newHistory() {
    const sources = new InvalidationSources();
    const context = { cache: 'c', isShared: true, sources, follower: undefined, nameOf: String };
    const history = new KeyHistory(context);
    const miss = (key: number) => Object.values(history.missed(key, 'load').fields).join(' ');
    return { sources, history, miss };
  }

  it('never call a forgotten key new', () => {
    const { history, miss } = newHistory();
    const missAll = (count: number) => {
      const causes = new Set<string>();
      for (let key = 0; key < count; key++) {
        causes.add(miss(key));
        history.stored(key, [], 0);
      }
      return [...causes].sort();
    };
    expect(missAll(2000)).toEqual(['first']);
    expect(missAll(2000)).toEqual(['expired']);
    missAll(40_000);
    expect(missAll(40_000)).toEqual(['expired', 'unknown forgotten']);
  });

  it('forget old invalidations and the tags of old keys, and say so', () => {
    const { sources, history, miss } = newHistory();
    history.stored(1, ['old'], Infinity);
    sources.invalidated(['old'], FROM_TAG);
    for (let tag = 0; tag < 50_001; tag++) sources.invalidated([`new ${tag}`], FROM_TAG);
    expect(miss(1)).toBe('unknown forgotten');

    const tags = ['x'.repeat(1_000_000)];
    const keys = [1, 2, 3, 4, 5];
    for (const key of keys) history.stored(key, tags, Infinity);
    sources.invalidated(tags, FROM_TAG);
    expect(keys.map(miss).filter((cause) => cause === 'invalidated tag')).toHaveLength(3);
  });

  it('count further statements by their reason alone', () => {
    const counts = new MissCounts();
    for (let index = 0; index < 1000; index++)
      counts.add(causeOf({ cause: 'invalidated', reason: 'write', statement: String(index) }));
    expect(counts.all()).toHaveLength(101);
    expect(counts.all().at(-1)).toMatchObject({ count: 900 });
  });
});
