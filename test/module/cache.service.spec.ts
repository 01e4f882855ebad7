import { describe, expect, it } from '@jest/globals';
import { Cached, memoryStore } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source, until } from '../support/source.js';

describe.each(useMemoryAndRedis())('CacheService on %s', (_name, store) => {
  const { start, serve, logs } = useApps(() => ({ store: store() }));

  it('sets, gets and deletes, and tells a stored undefined from a miss', async () => {
    const { cache } = await start([]);
    const row = { at: new Date(5) };
    await cache.set('row', row);
    await cache.set('nothing', undefined);
    row.at.setTime(6);
    expect(await cache.getMany(['row', 'nothing', 'missing'])).toEqual([
      { at: new Date(5) },
      undefined,
      undefined,
    ]);
    expect([await cache.has('nothing'), await cache.has('missing')]).toEqual([true, false]);
    await cache.delete('row');
    expect(await cache.get('row')).toBeUndefined();
  });

  it('gives each getOrLoad its own options, however many calls came before', async () => {
    const { cache } = await start([]);
    for (const key of ['a', 'b']) {
      await cache.getOrLoad(`${key} short`, () => 1, '10m');
      await cache.getOrLoad(`${key} long`, () => 1, { ttl: Infinity });
      await cache.getOrLoad(`${key} tagged`, () => 1, { ttl: '10m', tags: 't' });
    }
    expect((await cache.inspect('b short'))?.ttl).toBeLessThanOrEqual(600_000);
    expect((await cache.inspect('b long'))?.ttl).toBe(Infinity);
    expect((await cache.inspect('b tagged'))?.tags).toEqual(['t']);
    expect(await cache.getOrLoad('b short', () => 2, '10m')).toBe(1);
    expect(await cache.getOrLoad('b short', () => 2, { ttl: '10m', when: () => false })).toBe(2);
    await expect(cache.getOrLoad('b short', () => 2, 'soon')).rejects.toThrow('must be a duration');
  });

  it('sets and deletes many', async () => {
    const { cache } = await start([]);
    await cache.setMany(
      new Map([
        ['a', 1],
        ['b', 2],
      ]),
    );
    await cache.setMany([{ key: 'c', value: 3, tags: 'c' }, ['d', 4]], { ttl: '1h' });
    await cache.deleteMany(['a']);
    await cache.invalidateTags('c');
    expect(await cache.getMany(['a', 'b', 'c', 'd'])).toEqual([undefined, 2, undefined, 4]);
  });

  it('inspects an entry, whose TTL may have been given bare', async () => {
    const { cache } = await start([]);
    await cache.set('bare', 1, 500_000);
    await cache.set('tagged', 1, { ttl: Infinity, tags: ['a'] });
    const { age, ttl, storedAt } = (await cache.inspect('bare'))!;
    expect(age + ttl).toBeCloseTo(500_000, -1);
    expect(Math.abs(Date.now() - storedAt)).toBeLessThan(20_000);
    expect(await cache.inspect('tagged')).toMatchObject({
      value: 1,
      ttl: Infinity,
      tags: ['a'],
      stale: false,
    });
    expect(await cache.inspect('missing')).toBeUndefined();
  });

  it('drops the old value when the new one is not stored, and says what a bare 0 means', async () => {
    const { cache } = await start([]);
    for (const [value, ttl] of [
      [2, 0],
      [[2].values(), 1000],
    ] as const) {
      await cache.set('key', 1);
      await cache.set('key', value, ttl);
      expect(await cache.has('key')).toBe(false);
    }
    expect(logs.warn).toEqual([
      expect.stringContaining('pass Infinity'),
      expect.stringContaining('only once'),
    ]);
  });

  it('lets exactly one of many add a key', async () => {
    const { cache } = await start([]);
    const added = await Promise.all([0, 1, 2, 3].map((id) => cache.add('lock', id)));
    expect(added.filter(Boolean)).toHaveLength(1);
    expect(await cache.get('lock')).toBe(added.indexOf(true));
  });

  it('loads once in getOrLoad, into a plain entry', async () => {
    const { cache } = await start([]);
    const source = new Source();
    const calls = [1, 2].map(() => cache.getOrLoad('key', () => source.load(), { tags: 'tag' }));
    await until(() => cache.stats().shared === 1);
    source.loads[0].resolve('row');
    expect(await Promise.all(calls)).toEqual(['row', 'row']);
    expect(await cache.inspect('key')).toMatchObject({ value: 'row', tags: ['tag'] });
  });

  it('keeps a named cache to its max, and finds a key in any store or version to delete it', async () => {
    const { cache } = await start([], { stores: { other: memoryStore() } });
    for (const key of ['a', 'b']) await cache.getOrLoad(key, () => key, { name: 'few', max: 1 });
    expect(await cache.getMany(['a', 'b'], { name: 'few' })).toEqual([undefined, 'b']);
    const places = [{ store: 'other' }, { version: 2 }];
    for (const place of places) await cache.getOrLoad('key', () => 'old', place);
    await cache.delete('key');
    for (const place of places)
      expect(await cache.getOrLoad('key', () => 'new', place)).toBe('new');
  });

  it('acts in the current partition, and deletes in all when there is none', async () => {
    let tenant: string | undefined;
    const { cache } = await start([], { partition: () => tenant });
    const read = async () => {
      const values = [];
      for (tenant of ['a', 'b', 'c']) values.push(await cache.get('key'));
      return values;
    };
    for (tenant of ['a', 'b', 'c']) await cache.set('key', tenant);
    await cache.set('key', 'common', { partition: false });
    await cache.delete('key');
    expect(await read()).toEqual(['a', 'b', undefined]);
    expect(await cache.get('key', { partition: false })).toBeUndefined();
    tenant = undefined;
    await expect(cache.add('key', 1)).rejects.toThrow(/has no partition/);
    await cache.delete('key');
    expect(await read()).toEqual([undefined, undefined, undefined]);
  });

  it("gives a handle on a method's cache", async () => {
    class Users {
      runs = 0;
      @Cached({ tags: (id) => `user:${id}` }) async find(id: number) {
        return `${id}.${++this.runs}`;
      }
    }
    const { service, cache } = await serve(Users);
    const handle = cache.of(service, 'find');
    expect([await handle.refresh(1), await handle.refresh(1), await service.find(1)]).toEqual([
      '1.1',
      '1.2',
      '1.2',
    ]);
    await service.find(2);
    expect(await handle.inspect(1)).toMatchObject({ value: '1.2', tags: ['user:1'] });
    expect((await handle.entries()).map(({ key }) => key).sort()).toEqual(['=1', '=2']);
    expect(handle.stats()).toMatchObject({ hits: 1, misses: 1, loads: 3 });
    await handle.invalidate(1);
    expect([await service.find(1), await service.find(2)]).toEqual(['1.4', '2.3']);
    await handle.clear();
    expect(await handle.entries()).toEqual([]);
    expect(() => cache.of(service, 'runs')).toThrow('Users.runs is not a @Cached method');
  });

  it('says which kind of call a warning is about', async () => {
    const { cache } = await start([]);
    await cache.getOrLoad('rows', () => [1].values());
    await cache.getOrLoad('rows', () => [1].values(), { name: 'reports' });
    expect(logs.warn).toEqual([
      expect.stringContaining('A getOrLoad or set with no "name" is not cached: its result is'),
      expect.stringContaining('reports is not cached: its result is'),
    ]);
  });

  it('refuses bad input, and stores nothing of a bad batch', async () => {
    const { cache } = await start([]);
    const wrong = (value: unknown) => value as never;
    await expect(cache.get(wrong(undefined))).rejects.toThrow('the key must be a string');
    await expect(cache.set('key', 1, 'soon')).rejects.toThrow('"ttl" must be a duration');
    await expect(cache.set('key', 1, wrong({ tag: 'a' }))).rejects.toThrow(
      '"tag" is not an option',
    );
    await expect(cache.getMany('key')).rejects.toThrow('must be a list');
    await expect(cache.getOrLoad('key', wrong(1))).rejects.toThrow('the loader must be a function');
    await expect(cache.getOrLoad('key', () => 1, { max: 1 })).rejects.toThrow('need a "name"');
    await expect(cache.invalidateTags(wrong(undefined))).rejects.toThrow('must be a string');
    await expect(cache.setMany([['a', 1], wrong([2, 2])])).rejects.toThrow(
      'the key must be a string',
    );
    expect(await cache.has('a')).toBe(false);
  });
});
