import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { defer, firstValueFrom, type Observable } from 'rxjs';
import { Cached, CachedBatch } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { freePort, type RedisServer, startRedis } from '../support/redis.js';
import { Source, turn, until } from '../support/source.js';

const apps = useApps();
const { serve, logs } = apps;

/** A source that counts how many of its queries run at once. */
class Database {
  readonly queries: unknown[] = [];
  peak = 0;
  private running = 0;

  async query<T>(value: T, during: () => Promise<unknown> = turn): Promise<T> {
    this.queries.push(value);
    this.peak = Math.max(this.peak, ++this.running);
    await during();
    this.running--;
    return value;
  }
}

const range = (length: number) => Array.from({ length }, (_, index) => index);

describe.each(useMemoryAndRedis())('maxLoads on %s', (_name, recipe) => {
  it("runs 1,000 loads five at a time, in order, each in its caller's context", async () => {
    const database = new Database();
    const caller = new AsyncLocalStorage<number>();
    const work = (id: number) => database.query([id, caller.getStore()]);
    const { find } = await cachedFunction(apps, work, {}, { store: recipe(), maxLoads: 5 });
    const results = await Promise.all(
      [...range(1000), ...range(1000)].map((id) => caller.run(id, () => find(id))),
    );
    const expected = range(1000).map((id) => [id, id]);
    expect([database.peak, database.queries]).toEqual([5, expected]);
    expect(results).toEqual([...expected, ...expected]);
  });

  it('limits getOrLoad, Observables and methods that are not async, and goes on after failures', async () => {
    const [plain, streams, undeclared] = range(3).map(() => new Database());
    class Users {
      @Cached({ maxLoads: 2 }) stream(id: number): Observable<number> {
        return defer(() => streams.query(id));
      }
      @Cached({ maxLoads: 2 }) find(id: number) {
        return undeclared.query(id);
      }
    }
    const { service, cache } = await serve(Users, { store: recipe() });
    const fail = async (id: number) => Promise.reject(new Error(String(await plain.query(id))));
    await Promise.allSettled(
      range(20).flatMap((id) => [
        cache.getOrLoad(`${id}`, () => fail(id), { maxLoads: 2 }),
        firstValueFrom(service.stream(id)),
        service.find(id),
      ]),
    );
    for (const { peak, queries } of [plain, streams, undeclared])
      expect([peak, queries.length]).toEqual([2, 20]);
  });

  it('keeps the limit of each cache when one calls another', async () => {
    const [outer, inner] = [new Database(), new Database()];
    class Pages {
      @Cached({ maxLoads: 3 }) async page(id: number) {
        return outer.query(id, () => Promise.all(range(5).map((n) => this.row(id * 5 + n))));
      }
      @Cached({ maxLoads: 2 }) async row(id: number) {
        return inner.query(id);
      }
    }
    const { service } = await serve(Pages, { store: recipe() });
    await Promise.all(range(20).map((id) => service.page(id)));
    expect([outer.peak, inner.peak, inner.queries.length]).toEqual([3, 2, 100]);
  });

  it('lets a method recurse, also into keys that are in the queue', async () => {
    const database = new Database();
    class Numbers {
      @Cached({ maxLoads: 1, maxWait: Infinity }) async fibonacci(n: number): Promise<number> {
        await database.query(n);
        if (n < 2) return n;
        const [a, b] = await Promise.all([this.fibonacci(n - 1), this.fibonacci(n - 2)]);
        return a + b;
      }
    }
    const { service } = await serve(Numbers, { store: recipe() });
    const results = await Promise.all([20, 5, 12, 19].map((n) => service.fibonacci(n)));
    expect([results, database.queries.length, database.peak]).toEqual([
      [6765, 5, 144, 4181],
      21,
      1,
    ]);
  });

  it('lets methods call each other, also through a cache that has no limit', async () => {
    class Numbers {
      @Cached({ maxLoads: 1 }) async a(n: number): Promise<number> {
        await turn();
        return n <= 0 ? 0 : 1 + (await this.b(n - 1));
      }
      @Cached({ maxLoads: 1 }) async b(n: number): Promise<number> {
        await turn();
        return n <= 0 ? 0 : 1 + (await this.c(n - 1));
      }
      @Cached() async c(n: number): Promise<number> {
        await turn();
        return n <= 0 ? 0 : 1 + (await this.a(n - 1));
      }
    }
    const { service } = await serve(Numbers, { store: recipe(), maxWait: Infinity });
    const depths = range(12).reverse();
    const results = depths.map((n) => Promise.all([service.a(n), service.b(n), service.c(n)]));
    expect(await Promise.all(results)).toEqual(depths.map((n) => [n, n, n]));
  });

  it('counts a batch as one load, which may call the single method', async () => {
    const database = new Database();
    class Users {
      @Cached({ maxLoads: 2, maxWait: Infinity }) async one(id: number) {
        return id;
      }
      @CachedBatch({ method: 'one' }) async many(ids: number[]) {
        await database.query(ids);
        await this.one(-1 - ids[0]);
        return ids;
      }
    }
    const { service } = await serve(Users, { store: recipe() });
    const batches = range(6).map((batch) => range(10).map((n) => batch * 10 + n));
    expect(await Promise.all(batches.map((ids) => service.many(ids)))).toEqual(batches);
    expect([database.peak, database.queries]).toEqual([2, batches]);
  });

  it('drops the load of a caller that aborts in the queue, and serves those who waited for it', async () => {
    const source = new Source();
    const work = (id: number, _signal?: AbortSignal) => source.load(id);
    const options = { maxLoads: 1, key: (id: number) => id };
    const { find, cache } = await cachedFunction(apps, work, options, { store: recipe() });
    const controller = new AbortController();
    const calls = Promise.allSettled([
      find(1),
      find(2, controller.signal),
      find(3, controller.signal),
      find(3),
    ]);
    await until(() => cache.stats().misses + cache.stats().shared === 4);
    controller.abort('gone');
    for (const number of [1, 2]) (await source.started(number)).resolve(number);
    expect((await calls).map((call) => Object.values(call)[1] as unknown)).toEqual([
      1,
      'gone',
      'gone',
      2,
    ]);
    expect(source.loads.map(({ args }) => args[0])).toEqual([1, 3]);
  });
});

describe('maxLoads', () => {
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.stop());

  it('holds while Redis is down', async () => {
    const database = new Database();
    const store = redisStore({ url: `redis://127.0.0.1:${await freePort()}`, prefix: 'shop' });
    const work = (id: number) => database.query(id);
    const { find } = await cachedFunction(apps, work, { maxLoads: 5 }, { store });
    await Promise.all([...range(1000), ...range(1000)].map((id) => find(id)));
    expect([database.peak, database.queries.length]).toEqual([5, 1000]);
  });

  it("goes on when two processes wait for keys in each other's queue", async () => {
    const source = new Source();
    class Tree {
      @Cached({ maxLoads: 1, maxWait: Infinity })
      async depth(node: string): Promise<number> {
        if (node.startsWith('root')) return 0;
        return 1 + (await this.depth((await source.load(node)) as string));
      }
    }
    const store = redisStore({ url: redis.url, prefix: randomUUID(), timeout: 10_000 });
    const both = [await serve(Tree, { store }), await serve(Tree, { store })];
    const calls = both.flatMap(({ service }, n) => [
      service.depth(`leaf ${n}`),
      service.depth(`root ${n}`),
    ]);
    await until(() => both.every(({ cache }) => cache.stats().misses === 2));
    for (const { args, resolve } of source.loads)
      resolve(args[0] === 'leaf 0' ? 'root 1' : 'root 0');
    expect(await Promise.all(calls)).toEqual([1, 0, 1, 0]);
  });

  it('does not count time in the queue towards maxWait, and gives a hung load no more than that', async () => {
    const source = new Source();
    const options = { maxLoads: 1, maxWait: '10s' };
    const { find } = await cachedFunction(apps, (id: number) => source.load(id), options);
    jest.useFakeTimers();
    for (const id of [1, 2, 3, 3]) void find(id);
    const started = async (ms: number) => {
      await jest.advanceTimersByTimeAsync(ms);
      return source.loads.map(({ args }) => args[0]);
    };
    expect(await started(15_000)).toEqual([1, 2]);
    void find(3);
    expect(await started(14_000)).toEqual([1, 2, 3]);
    expect(logs.warn).toEqual([expect.stringContaining('does not count for "maxLoads"')]);
    expect(await started(2000)).toEqual([1, 2, 3, 3]);
  });

  it('leaves a synchronous method synchronous', async () => {
    class Numbers {
      @Cached({ maxLoads: 1 }) sum(n: number): number {
        return n === 0 ? 0 : n + this.sum(n - 1);
      }
    }
    expect((await serve(Numbers)).service.sum(4)).toBe(10);
  });

  it('must be a whole number above zero', async () => {
    await expect(apps.start([], { maxLoads: 0 })).rejects.toThrow('"maxLoads" must be a whole');
  });
});
