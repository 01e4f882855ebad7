import { describe, expect, it, jest } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cached, CacheModule, CacheService, type StoreRecipe } from '../../lib/index.js';
import {
  cachesSettled,
  resetCaches,
  withMemoryStores,
  withoutCaching,
} from '../../lib/testing/index.js';
import { useApps } from '../support/cached-app.js';

let runs = 0;

@Injectable()
class Rates {
  source = (): Promise<number> => Promise.resolve(++runs);

  @Cached({ store: 'disk' })
  async stored(): Promise<number> {
    return ++runs;
  }

  @Cached({ ttl: '1m', staleWhileRevalidate: '1h' })
  async latest(): Promise<number> {
    return this.source();
  }

  @Cached()
  static table(): number {
    return ++runs;
  }
}

const production: StoreRecipe = {
  open: () => Promise.reject(new Error('A test opened a production store.')),
};

@Module({
  imports: [
    CacheModule.forRootAsync({
      useFactory: () => ({ ttl: '5s', store: production, stores: { disk: production } }),
    }),
  ],
  providers: [Rates],
})
class AppModule {}

const { keep } = useApps();

async function compile(override = withMemoryStores) {
  const app = keep(await override(Test.createTestingModule({ imports: [AppModule] })).compile());
  return { app, rates: app.get(Rates), cache: app.get(CacheService) };
}

describe('withoutCaching', () => {
  it('runs the method on every call, and opens no store', async () => {
    const { app, rates, cache } = await compile(withoutCaching);
    await app.init();
    await cache.set('key', 1);

    expect(await rates.stored()).not.toBe(await rates.stored());
    expect(Rates.table()).not.toBe(Rates.table());
    expect(await cache.get('key')).toBeUndefined();
  });

  it('says what it needs when it is given something else', () => {
    expect(() => withoutCaching(AppModule as never)).toThrow(
      'withoutCaching: the argument must be what Test.createTestingModule returns.',
    );
  });
});

describe('withMemoryStores', () => {
  it("caches by the application's own options, and opens no store", async () => {
    jest.useFakeTimers();
    const { rates } = await compile();
    const first = await rates.stored();
    jest.advanceTimersByTime(4999);
    expect(await rates.stored()).toBe(first);
    jest.advanceTimersByTime(1);
    expect(await rates.stored()).toBe(first + 1);
  });
});

describe('resetCaches', () => {
  it('drops the entries of providers, static methods and plain instances, and zeroes the stats', async () => {
    const { rates, cache } = await compile();
    const plain = new Rates();
    const read = async () => [await rates.stored(), await plain.latest(), Rates.table()];
    const fresh = (await read()).map((value) => value + 3);
    await read();

    await resetCaches();
    expect(cache.stats()).toMatchObject({
      hits: 0,
      misses: 0,
      loads: 0,
      invalidations: 0,
      entries: 0,
    });
    expect(await read()).toEqual(fresh);
  });

  it('leaves other applications alone when it is given one', async () => {
    const [one, other] = [await compile(), await compile()];
    const before = [await one.rates.stored(), await other.rates.stored()];
    await resetCaches(one.app);
    expect(await one.rates.stored()).not.toBe(before[0]);
    expect(await other.rates.stored()).toBe(before[1]);
  });

  it('keeps a load that one test left hanging from the next test', async () => {
    const { rates } = await compile();
    rates.source = () => new Promise(() => {});
    void rates.latest();
    await resetCaches();
    rates.source = () => Promise.resolve(7);
    expect(await rates.latest()).toBe(7);
  });

  it('works with no application', async () => {
    const first = Rates.table();
    await resetCaches();
    expect(Rates.table()).toBe(first + 1);
  });
});

describe('cachesSettled', () => {
  async function staleRates() {
    jest.useFakeTimers();
    const { rates } = await compile();
    const old = await rates.latest();
    jest.advanceTimersByTime(61_000);
    return { rates, old };
  }

  it('waits for a background refresh, under fake timers', async () => {
    const { rates, old } = await staleRates();
    rates.source = () => new Promise((resolve) => setTimeout(resolve, 500, -1));
    expect(await rates.latest()).toBe(old);

    const done = jest.fn();
    const settled = cachesSettled().then(done);
    await jest.advanceTimersByTimeAsync(499);
    expect(done).not.toHaveBeenCalled();
    await jest.advanceTimersByTimeAsync(1);
    await settled;
    expect(await rates.latest()).toBe(-1);
  });

  it('resolves when the refresh fails', async () => {
    const { rates, old } = await staleRates();
    rates.source = () => Promise.reject(new Error('The source is down.'));
    await rates.latest();
    await cachesSettled();
    expect(await rates.latest()).toBe(old);
  });
});
