import { describe, expect, it, jest } from '@jest/globals';
import {
  Cached,
  CacheEvict,
  CacheUnavailableError,
  memoryStore,
  type Store,
  type StoreRecipe,
} from '../../lib/index.js';
import { sleep } from '../../lib/time/timeout.js';
import { useApps } from '../support/cached-app.js';
import { Source, turn } from '../support/source.js';

const { serve, logs } = useApps();

class Users {
  version = 1;
  source = new Source();
  @Cached({ ttl: '1h', tags: (id) => `user:${id}` }) async find(_id: number) {
    return this.version;
  }
  @Cached() async slow() {
    return this.source.load();
  }
  @Cached({ maxWait: '5s' }) async hung(_id: number) {
    return this.source.load();
  }
  @CacheEvict({ tags: (id) => `user:${id}` }) async change(_id: number) {
    return ++this.version;
  }
}

/** A user's own shared store, whose server the test can make hang or fail. */
async function withServer(enabled = true) {
  const server = {
    state: 'up' as 'up' | 'hangs' | 'fails' | 'full' | 'leased',
    operations: [] as string[],
    /** How long an answer takes. */
    delay: (): number => 0,
    onOperation: () => undefined as unknown,
  };
  const remote = <T extends object>(target: T, names: (keyof T & string)[]) => {
    const operations = names.map((name) => {
      const call = async (...args: unknown[]) => {
        server.operations.push(name);
        void Promise.resolve().then(server.onOperation);
        if (server.state === 'fails') throw new Error('connection refused');
        if (server.state === 'full' && name === 'claim') return {};
        if (server.state === 'leased' && name === 'claim')
          return { lease: { token: 'of another process', position: 0, granted: false } };
        if (server.state === 'hangs') return new Promise(() => undefined);
        const delay = server.delay();
        if (delay > 0) await sleep(delay);
        return (target[name] as ((...args: unknown[]) => unknown) | undefined)?.(...args);
      };
      return [name, call];
    });
    return Object.fromEntries(operations) as T;
  };
  let memory!: Store;
  const store: StoreRecipe = {
    async open(context) {
      memory = await memoryStore().open(context);
      return {
        ...remote(memory, ['ping', 'invalidateTags', 'clear']),
        kind: 'own',
        shared: true,
        cache(spec) {
          const cache = memory.cache(spec);
          return {
            ...remote(cache, [
              'read',
              'claim',
              'commit',
              'release',
              'renew',
              'set',
              'add',
              'delete',
            ]),
            position: (key) => cache.position(key),
          };
        },
      };
    },
  };
  jest.useFakeTimers();
  return { server, ...(await serve(Users, { store, enabled })), memory };
}

describe('the guard around a shared store', () => {
  it('pays the deadline twice, then calls the method at once, and caches again when the store is back', async () => {
    const { server, service } = await withServer();
    await service.find(1);
    service.version = 2;
    server.state = 'hangs';
    for (let i = 0; i < 2; i++) {
      const call = service.find(1);
      await jest.advanceTimersByTimeAsync(600);
      expect(await call).toBe(2);
    }
    expect(await service.find(1)).toBe(2);
    server.state = 'up';
    await jest.advanceTimersByTimeAsync(2000);
    expect(await service.find(1)).toBe(1);
    expect([logs.warn, logs.log]).toEqual([
      [expect.stringContaining('no answer within 500 ms')],
      [expect.stringContaining('Started with'), expect.stringContaining('works again')],
    ]);
  });

  it('shares one load during an outage, but not across an invalidation', async () => {
    const { server, service, cache } = await withServer();
    server.state = 'fails';
    const before = [service.slow(), service.slow()];
    await turn();
    await expect(cache.clear()).rejects.toThrow(CacheUnavailableError);
    const after = service.slow();
    await turn();
    service.source.loads.forEach((load, index) => load.resolve(index));
    expect(await Promise.all([...before, after])).toEqual([0, 0, 1]);
  });

  it("shares one load when the store gives no lease, but not across another process's invalidation", async () => {
    const { server, service, memory } = await withServer();
    server.state = 'full';
    const before = [service.slow(), service.slow()];
    await turn();
    await memory.clear();
    const after = service.slow();
    await turn();
    service.source.loads.forEach((load, index) => load.resolve(index));
    expect(await Promise.all([...before, after])).toEqual([0, 0, 1]);
  });

  it('lets reads, set and decorators go on, and has the other writes reject', async () => {
    const { server, service, cache } = await withServer();
    server.state = 'fails';
    expect([await cache.get('a'), await cache.set('a', 1), await service.change(1)]).toEqual([
      undefined,
      undefined,
      2,
    ]);
    const writes = [
      cache.delete('a'),
      cache.add('a', 1),
      cache.invalidateTags('a'),
      cache.clear(),
      cache.of(service, 'find').invalidate(1),
    ];
    await Promise.all(writes.map((write) => expect(write).rejects.toThrow(CacheUnavailableError)));
    expect(logs.warn).toEqual([expect.stringContaining('connection refused')]);
  });

  it('has no invalidation reject while caching is off', async () => {
    const { server, cache } = await withServer(false);
    server.state = 'fails';
    await expect(Promise.all([cache.delete('a'), cache.clear()])).resolves.toHaveLength(2);
  });

  it('applies a failed invalidation or set before it reads again', async () => {
    const { server, service, cache } = await withServer();
    await Promise.all([service.find(1), service.find(2), cache.set('a', 'old')]);
    server.state = 'fails';
    await service.change(1);
    await cache.set('a', 'new');
    server.state = 'up';
    expect(await service.find(1)).toBe(2);
    await jest.advanceTimersByTimeAsync(1000);
    expect([await service.find(1), await service.find(2), await cache.get('a')]).toEqual([
      2,
      1,
      undefined,
    ]);
  });

  it('comes back although the process keeps invalidating', async () => {
    const { server, service, cache } = await withServer();
    server.state = 'fails';
    await service.change(1);
    server.state = 'up';
    server.onOperation = () => void (server.operations.length < 1000 && service.change(1));
    server.operations.length = 0;
    let operationsUntilUp = Infinity;
    cache.events.subscribe(({ type }) => {
      if (type === 'store-up') operationsUntilUp = server.operations.length;
    });
    await jest.advanceTimersByTimeAsync(1000);
    expect(operationsUntilUp).toBeLessThan(10);
  });

  it('clears the store in place of more failed invalidations than it keeps', async () => {
    const { server, service, cache } = await withServer();
    await service.find(1);
    server.state = 'fails';
    for (let batch = 0; batch < 3; batch++) {
      await cache
        .invalidateTags(Array.from({ length: 6000 }, (_, i) => `${batch}:${i}`))
        .catch(() => undefined);
    }
    server.state = 'up';
    server.operations.length = 0;
    await jest.advanceTimersByTimeAsync(1000);
    expect(server.operations).toEqual(['ping', 'clear']);
    expect(logs.warn.filter((line) => line.includes('will be cleared'))).toHaveLength(1);
  });

  it('takes a burst that a healthy store needs many timeouts to work off, and reads meanwhile', async () => {
    const { server, service, cache } = await withServer();
    await service.find(0);
    service.version = 2;
    let busyUntil = 0;
    server.delay = () => (busyUntil = Math.max(busyUntil, Date.now()) + 0.4) - Date.now();
    const burst = Promise.all(Array.from({ length: 12_000 }, (_, id) => cache.delete(`${id}`)));
    const read = service.find(0);
    await jest.advanceTimersByTimeAsync(6000);
    await burst;
    expect([await read, logs.warn]).toEqual([1, []]);
  });

  it('logs once that the store is slow, and shows it in health() while it lasts', async () => {
    const { server, service, cache } = await withServer();
    const warningsAfter = async (calls: number, delay: number) => {
      server.delay = () => delay;
      const health = (async () => {
        for (let i = 0; i < calls; i++) await service.find(1);
        return cache.health();
      })();
      await jest.advanceTimersByTimeAsync((calls + 2) * delay);
      return (await health).cache.stores.default.warnings;
    };
    const slow = [expect.stringMatching(/"default" is slow: its answers take [34]00 ms or more/)];
    expect(await warningsAfter(100, 30)).toBeUndefined();
    expect(await warningsAfter(1, 420)).toBeUndefined();
    expect(await warningsAfter(10, 420)).toEqual(slow);
    expect(await warningsAfter(3, 0)).toBeUndefined();
    expect(await warningsAfter(10, 420)).toEqual(slow);
    expect(logs.warn).toEqual(slow);
  });

  it('renews the leases of loads that never end only until maxWait', async () => {
    const { server, service } = await withServer();
    for (let id = 0; id < 200; id++) void service.hung(id);
    await jest.advanceTimersByTimeAsync(60_000);
    expect(server.operations.filter((name) => name === 'renew')).toHaveLength(200 * 4);
  });

  it('polls less and less often while another process loads', async () => {
    const { server, service } = await withServer();
    server.state = 'leased';
    void service.slow();
    await jest.advanceTimersByTimeAsync(20_000);
    expect(server.operations.filter((name) => name === 'claim').length).toBeLessThan(70);
    expect(service.source.loads).toEqual([]);
  });

  it.each([
    [100, []],
    [450, [expect.stringMatching(/never reached it \(\d+ unconfirmed\)/)]],
  ])(
    'finishes a replay when it closes, or logs the loss: %i ms an answer',
    async (delay, errors) => {
      const { server, cache, app } = await withServer();
      server.state = 'fails';
      const tags = Array.from({ length: 8000 }, (_, id) => `user:${id}`);
      await expect(cache.invalidateTags(tags)).rejects.toThrow(CacheUnavailableError);
      Object.assign(server, { state: 'up', operations: [], delay: () => delay });
      while (server.operations.length < 2) await jest.advanceTimersByTimeAsync(50);
      let sentAtClose = 0;
      void app.close().then(() => (sentAtClose = server.operations.length - 1));
      await jest.advanceTimersByTimeAsync(5100);
      expect(logs.error).toEqual(errors);
      expect(sentAtClose).toBe(errors.length === 0 ? 8000 : 6000);
    },
  );

  it('sends what it kept when the application closes, or says that it could not', async () => {
    for (const state of ['up', 'fails'] as const) {
      const { server, service, app } = await withServer();
      server.state = 'fails';
      await service.change(1);
      Object.assign(server, { state, operations: [] });
      await app.close();
      expect(server.operations).toEqual(['invalidateTags']);
      expect(logs.error).toEqual(
        state === 'up' ? [] : [expect.stringContaining('never reached it')],
      );
    }
  });
});
