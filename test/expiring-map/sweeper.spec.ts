import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { ExpiringMap } from '../../lib/expiring-map/expiring-map.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
});

describe('the sweeper', () => {
  it('frees entries that nobody reads, with one timer that ends with the last of them', () => {
    const left: unknown[] = [];
    const maps = ['30 days', '1s', '1h'].map((ttl) =>
      new ExpiringMap({ ttl, onRemove: (_, key, reason) => left.push([key, reason]) }).set(ttl, 1),
    );
    expect(jest.getTimerCount()).toBe(1);
    jest.advanceTimersByTime(2000);
    expect(left).toEqual([['1s', 'expired']]);
    jest.runAllTimers();
    expect(left).toEqual(['1s', '1h', '30 days'].map((key) => [key, 'expired']));

    maps[1].set('again', 1);
    jest.advanceTimersByTime(2000);
    expect([left.length, jest.getTimerCount()]).toEqual([4, 0]);
  });

  it('sets no timer for entries that never expire', () => {
    new ExpiringMap().set('a', 1);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('works in slices', () => {
    let freed = 0;
    const map = new ExpiringMap({ ttl: 10, onRemove: () => freed++ });
    for (let key = 0; key < 5000; key++) map.set(key, key);
    jest.advanceTimersByTime(1000);
    expect(freed).toBeGreaterThan(0);
    expect(freed).toBeLessThan(5000);
    jest.advanceTimersByTime(100);
    expect(freed).toBe(5000);
  });

  it('leaves nothing to do after evictExpired', () => {
    const map = new ExpiringMap({ ttl: 10 }).set('a', 1).set('b', 2).set('c', 3, { ttl: 11 });
    jest.advanceTimersByTime(10);
    expect([map.evictExpired(), map.evictExpired(), map.size]).toEqual([2, 0, 1]);
  });

  it('turns an error from onRemove into a warning, and goes on', () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
    const onRemove = jest.fn(() => {
      throw new Error('broken');
    });
    new ExpiringMap({ ttl: 10, onRemove }).set('a', 1).set('b', 2, { ttl: '1m' });
    jest.runAllTimers();
    expect(onRemove).toHaveBeenCalledTimes(2);
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('"onRemove" threw'), {
      detail: expect.stringContaining('broken'),
    });
  });

  it('holds neither the process nor the context of the request that started it', async () => {
    jest.useRealTimers();
    const request = new AsyncLocalStorage<string>();
    const realSetTimeout = setTimeout;
    const timers: [NodeJS.Timeout, string | undefined][] = [];
    jest.spyOn(globalThis, 'setTimeout').mockImplementation((callback, delay) => {
      const timer = realSetTimeout(callback, delay);
      timers.push([timer, request.getStore()]);
      return timer;
    });
    await request.run('request', async () => {
      await nextTurn();
      new ExpiringMap({ ttl: '1h' }).set('a', 1);
    });
    expect(timers.map(([timer, context]) => [timer.hasRef(), context])).toEqual([
      [false, undefined],
    ]);
  });

  it('lets a map that was dropped be collected, with its values', async () => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc') as () => void;
    const value = (() => {
      const held = {};
      new ExpiringMap({ ttl: '1h' }).set('a', held);
      return new WeakRef(held);
    })();
    await nextTurn();
    collect();
    expect(value.deref()).toBeUndefined();
  });

  it('allocates nothing for max up front', () => {
    const before = process.memoryUsage().arrayBuffers;
    const maps = Array.from({ length: 1000 }, () =>
      new ExpiringMap({ max: 1e6, policy: 'tinylfu' }).set('a', 1),
    );
    expect((process.memoryUsage().arrayBuffers - before) / maps.length).toBeLessThan(2000);
  });
});
