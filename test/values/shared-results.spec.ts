import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { defer, firstValueFrom, Subject } from 'rxjs';
import { redisStore } from '../../lib/stores/redis/index.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { type RedisServer, startRedis } from '../support/redis.js';

class Client extends EventEmitter {}

class Counter {
  #count = 0;
  next() {
    return ++this.#count;
  }
}

const sharingWarning = (type: string) => [
  expect.stringMatching(new RegExp(`gives its callers the same ${type},.*isolation: 'reference'`)),
];

describe('an object that cannot be copied, in memory', () => {
  const apps = useApps();

  it.each<[string, () => unknown]>([
    ['Client', () => new Client()],
    ['Counter', () => new Counter()],
    ['Proxy', () => new Proxy({}, {})],
    ['Promise', () => Promise.resolve()],
    ['function', () => () => 1],
  ])('is still shared, with one warning: %s', async (type, make) => {
    const { findThrice } = await cachedFunction(apps, (_id: number) => ({ parts: [make()] }));
    const results = [...(await findThrice(1)), ...(await findThrice(2))];
    expect(new Set(results.map(({ parts }) => parts[0])).size).toBe(2);
    expect(apps.logs.warn).toEqual(sharingWarning(type));
  });

  it('is warned of when it is the state behind a getter', async () => {
    const make = (items: number[] = []) => ({
      get items() {
        return items;
      },
    });
    await (await cachedFunction(apps, make)).find();
    expect(apps.logs.warn).toEqual(sharingWarning('getter or setter'));
  });

  it.each([
    ['freeze', sharingWarning('Client')],
    ['reference', []],
  ])('is shared with %s too', async (isolation, warnings) => {
    const { findThrice } = await cachedFunction(apps, () => new Client(), { isolation });
    expect(new Set(await findThrice()).size).toBe(1);
    expect(apps.logs.warn).toEqual(warnings);
  });

  it('is warned of when it is set', async () => {
    const { cache } = await apps.start([]);
    await cache.set('client', new Client(), { ttl: '1m' });
    expect(await cache.get('client')).toBeInstanceOf(Client);
    expect(apps.logs.warn).toEqual(sharingWarning('Client'));
  });

  it('is warned of without an entry only once a call has waited for it', async () => {
    const { find, findThrice } = await cachedFunction(apps, () => new Client(), { ttl: 0 });
    await find();
    expect(apps.logs.warn).toEqual([]);
    await findThrice();
    expect(apps.logs.warn).toEqual(sharingWarning('Client'));
  });

  it('may have Observables for its events', async () => {
    class Broker {
      status = new Subject().asObservable();
      close = () => 1;
    }
    const { findThrice } = await cachedFunction(apps, () => new Broker());
    expect(new Set(await findThrice()).size).toBe(1);
    expect(apps.logs.warn).toEqual(sharingWarning('Broker'));
  });
});

describe('an object that cannot be copied, on Redis', () => {
  const apps = useApps();
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.stop());

  const store = (local = false) =>
    redisStore({ url: redis.url, prefix: randomUUID(), timeout: 10_000, local });
  const codecs = [{ type: Counter, encode: () => 0, decode: () => new Counter() }];

  it.each([false, true])('is given to no waiting call once refused (local: %s)', async (local) => {
    const options = { store: store(local) };
    const { findThrice } = await cachedFunction(apps, () => new Counter(), {}, options);
    expect((await findThrice()).map((counter) => counter.next())).toEqual([1, 1, 1]);
    expect(apps.logs.warn).toEqual([expect.stringContaining('Add a codec for Counter')]);
  });

  it('needs no warning while each hit comes from its codec', async () => {
    const { find } = await cachedFunction(
      apps,
      () => new Counter(),
      {},
      { store: store(), codecs },
    );
    expect([(await find()).next(), (await find()).next()]).toEqual([1, 1]);
    expect(apps.logs.warn).toEqual([]);
  });

  it('is warned of once when a local copy keeps it', async () => {
    const options = { store: store(true), codecs };
    const { find, findThrice } = await cachedFunction(
      ...([apps, (_id: number) => new Counter(), {}, options] as const),
    );
    await find(1);
    expect(apps.logs.warn).toEqual(sharingWarning('Counter'));
    await findThrice(2);
    expect(apps.logs.warn).toHaveLength(1);
  });
});

describe.each(useMemoryAndRedis())('an Observable from an async method on %s', (_name, store) => {
  const apps = useApps(() => ({ store: store() }));
  const request = () => defer(() => Promise.resolve('response'));

  it.each(['copy', 'reference'])('is bypassed with %s, and counts no hit', async (isolation) => {
    const { findThrice, cache } = await cachedFunction(apps, request, { isolation });
    expect(await firstValueFrom((await findThrice())[2])).toBe('response');
    expect(cache.stats().caches['Service.find']).toMatchObject({
      hits: 0,
      bypasses: { result: 3 },
    });
    expect(apps.logs.warn).toEqual([expect.stringMatching(/is not cached: .*Drop "async"/)]);
  });

  it('is bypassed inside plain data too', async () => {
    const { findThrice, method } = await cachedFunction(apps, () => ({ user: request() }));
    await findThrice();
    expect(method).toHaveBeenCalledTimes(3);
    expect(apps.logs.warn).toEqual([expect.stringMatching(/holds an Observable/)]);
  });
});
