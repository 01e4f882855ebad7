import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import type { Lease } from '../../../lib/core/store.js';
import { CLUSTER_HASH_TAGS, hashOf, joinTags, splitTags } from '../../../lib/stores/redis/names.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { keysIn, load, open, request, takeLease, write } from './harness.js';

interface Fixture {
  readonly record: Record<string, string>;
  /** Values in hexadecimal, by key. */
  readonly strings: Record<string, string>;
  readonly lease: Lease;
}

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

describe('version 1 of the stored format', () => {
  it('is still read', async () => {
    const file = 'test/stores/redis/fixtures/format-1.json';
    const { record, strings, lease } = JSON.parse(readFileSync(file, 'utf8')) as Fixture;
    const [, server] = /run_id:(\w+)/.exec(await redis.command('INFO', 'server'))!;
    await redis.command('HSET', 'shop:{0}/record', ...Object.entries({ ...record, server }).flat());
    for (const [key, hex] of Object.entries(strings)) {
      await redis.command('SET', key, Buffer.from(hex, 'hex'));
    }

    const { cache } = await open({ url: redis.url, prefix: 'shop' });
    const value = { name: 'Ada', born: new Date('1815-12-10') };
    expect(await cache.read(1)).toMatchObject({ value, ttl: Infinity, tags: ['user:1', '#%'] });
    expect(await cache.read('invalidated')).toBeUndefined();
    expect(await cache.commit(2, write('loaded'), lease)).toBe(true);
  });

  it('keeps an entry in its bucket of a Cluster', () => {
    const names = [':Users.find:=1', ':Users.find:=2', ':Users.find:ada'];
    expect(names.map((name) => CLUSTER_HASH_TAGS[hashOf(name) % 16])).toEqual(['dt', '2t', '1a']);
  });

  it('brings back any tags', () => {
    const units = fc.constantFrom('#', '%', 'u', '2', '3', '\0', ' ', '\ud800', '\udc00', 'é');
    const roundTrip = fc.property(fc.array(fc.string({ unit: units })), (tags) => {
      expect(splitTags(Buffer.from(joinTags(tags)).toString())).toEqual(tags);
    });
    fc.assert(roundTrip, { seed: 1 });
  });
});

describe('bytes that are not ours', () => {
  const overwrite = (offset: number, text: string) => (key: string) =>
    redis.command('SETRANGE', key, offset, text);
  const cutTo = (length: number) => (key: string) =>
    redis.command(
      'EVAL',
      `redis.call('SET', KEYS[1], redis.call('GETRANGE', KEYS[1], 0, ${length - 1}))`,
      1,
      key,
    );
  const toList = async (key: string) => {
    await redis.command('DEL', key);
    await redis.command('RPUSH', key, 'foreign');
  };

  it.each([
    ['a newer format', overwrite(2, '2')],
    ['a garbled value', overwrite(50, 'garbage')],
    ['half a header', cutTo(20)],
    ['no value', cutTo(44)],
    ['JSON', (key: string) => redis.command('SET', key, '{"value":1}')],
    ['another type', toList],
  ])('in an entry (%s) are a miss that gets a lease', async (_, spoil) => {
    const [seasoned, fresh] = [await open({ url: redis.url }), await open({ url: redis.url })];
    await load(seasoned.cache, 1, write('a value of some length'));
    await seasoned.valueOf(1);
    await spoil((await keysIn(redis)).find((key) => key.endsWith('=1'))!);
    expect([await seasoned.valueOf(1), await fresh.valueOf(1)]).toEqual([undefined, undefined]);
    await load(fresh.cache, 1, write('new'));
    expect(await seasoned.valueOf(1)).toBe('new');
  });

  it('in any of the other keys do not stop caching', async () => {
    const member = await open({ url: redis.url });
    const cache = member.cacheOf({ max: 10 });
    await load(cache, 1, write('value', { ttl: Infinity }));
    await takeLease(cache, 2);
    for (const key of await keysIn(redis)) {
      await toList(key);
    }
    await load(cache, 2, write('new', { ttl: Infinity }));
    expect((await cache.claim(2, request())).entry?.value).toBe('new');
  });

  it('include those encrypted with another secret, or for another key', async () => {
    const writer = await open({ url: redis.url, secret: 'one', compress: true });
    await writer.cache.set(1, write('secret '.repeat(500)));
    const key = (await keysIn(redis)).find((name) => name.endsWith('=1'))!;
    await redis.command('COPY', key, key.replace(/1$/, '2'));
    expect(await writer.valueOf(1)).toBe('secret '.repeat(500));
    expect(await writer.valueOf(2)).toBeUndefined();
    expect(await (await open({ url: redis.url, secret: 'two' })).valueOf(1)).toBeUndefined();
  });
});
