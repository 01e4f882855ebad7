import { describe, expect, it, jest } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { defer, firstValueFrom, Observable } from 'rxjs';
import { type CacheEvent, Cached, type CachedOptions } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { Source, turn } from '../support/source.js';

const { serve, logs } = useApps();

describe.each(['promise', 'stream'] as const)('a method that returns a %s', (kind) => {
  /** An entry 'old' with a TTL of 10 s, that was stored `age` ago. */
  async function aged(age: number, options: CachedOptions<[]>) {
    const source = new Source();
    class Service {
      @Cached({ ttl: '10s', ...options }) async promise() {
        return source.load();
      }
      @Cached({ ttl: '10s', ...options }) stream(): Observable<unknown> {
        return defer(() => source.load());
      }
    }
    const { service, cache } = await serve(Service);
    const find = () => (kind === 'promise' ? service.promise() : firstValueFrom(service.stream()));
    const events: CacheEvent[] = [];
    cache.events.subscribe((event) => events.push(event));
    jest.useFakeTimers();
    await source.answering(find, 'old');
    await turn();
    jest.advanceTimersByTime(age);
    const failing = async (error: unknown) => {
      const number = source.loads.length + 1;
      const result = find();
      (await source.started(number)).reject(error);
      return result;
    };
    return { source, find, failing, events, cache };
  }

  describe('staleWhileRevalidate', () => {
    const options = { staleWhileRevalidate: '5s' };

    it('answers at once from the stale entry while one refresh runs', async () => {
      const { source, find } = await aged(10_000, options);
      expect([...(await Promise.all([find(), find()])), await find()]).toEqual([
        'old',
        'old',
        'old',
      ]);
      await turn();
      expect(source.loads).toHaveLength(2);
      source.loads[1].resolve('new');
      await turn();
      expect(await find()).toBe('new');
    });

    it('waits for the load past its window, and after an invalidation', async () => {
      const expired = await aged(15_000, options);
      expect(await expired.source.answering(expired.find, 'new')).toBe('new');
      jest.advanceTimersByTime(10_000);
      await expired.cache.clear();
      expect(await expired.source.answering(expired.find, 'newer')).toBe('newer');
    });

    it('logs and reports a failed refresh, and lets the source rest', async () => {
      const { source, find, failing, events } = await aged(10_000, options);
      const error = new Error('down');
      expect(await failing(error)).toBe('old');
      await turn();
      expect(events).toContainEqual(
        expect.objectContaining({ type: 'load-error', error, background: true }),
      );
      expect(logs.warn).toEqual([expect.stringMatching(/could not refresh .*down/)]);
      await find();
      await turn();
      expect(source.loads).toHaveLength(2);
      jest.advanceTimersByTime(1000);
      await find();
      await source.started(3);
    });

    it('drops the entry when the refresh finds a 404', async () => {
      const { failing } = await aged(10_000, options);
      await failing(new NotFoundException());
      await turn();
      await expect(failing(new NotFoundException())).rejects.toThrow(NotFoundException);
    });
  });

  describe('staleIfError', () => {
    it('answers from the stale entry, and tries the source again only after a pause', async () => {
      const { source, find, failing } = await aged(10_000, { staleIfError: '1m' });
      expect([await failing(new Error('down')), await find(), await find()]).toEqual([
        'old',
        'old',
        'old',
      ]);
      expect(source.loads).toHaveLength(2);
      jest.advanceTimersByTime(1000);
      expect(await source.answering(find, 'new')).toBe('new');
    });

    it('takes a 4xx for an answer, unless the predicate picks it', async () => {
      await expect(
        (await aged(10_000, { staleIfError: '1m' })).failing(new NotFoundException()),
      ).rejects.toThrow(NotFoundException);
      const when = (error: unknown) => error instanceof NotFoundException;
      const { failing } = await aged(10_000, { staleIfError: { for: '1m', when } });
      await expect(failing(new Error('down'))).rejects.toThrow('down');
      expect(await failing(new NotFoundException())).toBe('old');
    });

    it('does not answer past its window, or from an entry that was invalidated during the load', async () => {
      await expect(
        (await aged(70_000, { staleIfError: '1m' })).failing(new Error('down')),
      ).rejects.toThrow('down');
      const { source, find, cache } = await aged(10_000, { staleIfError: Infinity });
      const result = find();
      await cache.clear();
      source.loads[1].reject(new Error('down'));
      await expect(result).rejects.toThrow('down');
    });
  });

  describe('staleIfSlow', () => {
    it('takes a load that ends in time', async () => {
      const { source, find } = await aged(10_000, { staleIfSlow: 100 });
      expect(await source.answering(find, 'new')).toBe('new');
    });

    it('answers from the stale entry after the wait, and stores the load when it ends', async () => {
      const { source, find } = await aged(10_000, { staleIfSlow: 100 });
      const result = find();
      await jest.advanceTimersByTimeAsync(100);
      expect(await result).toBe('old');
      source.loads[1].resolve('new');
      await turn();
      expect(await find()).toBe('new');
    });

    it('goes on waiting if the entry was invalidated', async () => {
      const { source, find, cache } = await aged(10_000, { staleIfSlow: { wait: 100, for: '1m' } });
      const result = find();
      await cache.clear();
      await jest.advanceTimersByTimeAsync(100);
      source.loads[1].resolve('new');
      expect(await result).toBe('new');
    });
  });

  it('refreshAhead refreshes once, for a hit late in the life of an entry', async () => {
    const { source, find } = await aged(7999, { refreshAhead: true });
    await find();
    await turn();
    expect(source.loads).toHaveLength(1);
    jest.advanceTimersByTime(2);
    expect([await find(), await find()]).toEqual(['old', 'old']);
    await turn();
    source.loads[1].resolve('new');
    await turn();
    expect([await find(), source.loads.length]).toEqual(['new', 2]);
  });
});

it('revalidates a synchronous method after its caller has had the stale entry', async () => {
  class Service {
    runs = 0;
    @Cached({ ttl: '1s', staleWhileRevalidate: '1m' }) find() {
      return ++this.runs;
    }
  }
  const { service } = await serve(Service);
  jest.useFakeTimers();
  service.find();
  jest.advanceTimersByTime(1000);
  expect([service.find(), service.find(), service.runs]).toEqual([1, 1, 1]);
  await turn();
  expect([service.find(), service.runs]).toEqual([2, 2]);
});

it('jitter spreads TTLs, and only ever shortens them', async () => {
  class Service {
    @Cached({ ttl: 1000, jitter: 0.5 }) find(id: number) {
      return id;
    }
  }
  const { service, cache } = await serve(Service);
  jest.useFakeTimers();
  for (let id = 0; id < 200; id++) service.find(id);
  const ttls = (await cache.of(service, 'find').entries()).map(({ ttl }) => ttl);
  expect(Math.max(...ttls)).toBeLessThanOrEqual(1000);
  expect(Math.min(...ttls)).toBeGreaterThanOrEqual(500);
  expect(new Set(ttls).size).toBeGreaterThan(100);
});
