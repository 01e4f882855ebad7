import { randomBytes, randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Cached, CacheEvict, type CacheModuleOptions } from '../../../lib/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';
import { TAG_HISTORY } from '../../../lib/stores/redis/lua/invalidation.js';
import { useServers } from '../../http/harness.js';
import { probe } from '../../http/probe.js';
import { useApps } from '../../support/cached-app.js';
import { ALL_RULES, connectUnder } from '../../support/hosted-rules.js';
import { eventually, type RedisServer, startCluster, startRedis } from '../../support/redis.js';
import {
  afterTest,
  commandsDuring,
  forTest,
  keysIn,
  load,
  type Member,
  open,
  takeLease,
  write,
} from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const range = (length: number) => Array.from({ length }, (_, id) => id);
const keyEnding = async (end: string) => (await keysIn(redis)).find((key) => key.endsWith(end))!;
const tagged = (tag: string) => write(tag, { tags: [tag] });

let spent = 0;
function spend({ store }: Member, count: number): Promise<void> {
  return Promise.resolve(store.invalidateTags(range(count).map(() => `unrelated:${spent++}`)));
}

describe('unrelated invalidations of tags', () => {
  it('spare an entry that is being read, and leave the bookkeeping bounded', async () => {
    const [writer, reader] = [await open({ url: redis.url }), await open({ url: redis.url })];
    for (const key of ['hot', 'gone']) await writer.cache.set(key, tagged(key));
    await writer.cache.set('unread', write(1, { tags: range(20).map(String) }));
    await writer.store.invalidateTags(['gone']);
    for (let round = 0; round < 3; round++) {
      expect([await reader.valueOf('hot'), await reader.valueOf('hot')]).toEqual(['hot', 'hot']);
      await spend(writer, 100_000);
    }
    expect(await reader.valueOf('hot')).toBe('hot');
    // This one has fallen behind the whole history, so the test has gone far enough.
    expect([await reader.valueOf('unread'), await reader.valueOf('gone')]).toEqual([
      undefined,
      undefined,
    ]);
    expect(await redis.command('HLEN', await keyEnding('/record'))).toBeLessThan(
      2 * TAG_HISTORY + 20,
    );
    expect(
      await redis.command('MEMORY', 'USAGE', await keyEnding('/archive'), 'SAMPLES', 0),
    ).toBeLessThan(4e6);
    await writer.store.invalidateTags(['hot']);
    expect(await reader.valueOf('hot')).toBeUndefined();
  }, 120_000);

  it('make a local copy read its entry again, which renews the entry in Redis', async () => {
    const writer = await open({ url: redis.url });
    await writer.cache.set(1, tagged('hot'));
    const reader = await open({ url: redis.url, local: true });
    const key = await keyEnding('=1');
    const sequence = () => redis.command('GETRANGE', key, 11, 18);
    const before = await sequence();
    // The same few tags, which leave the copy's slots in the drop table alone.
    const tags = range(250).map(String);
    await writer.settle(writer.store.invalidateTags(['once']));
    for (let count = 0; count < TAG_HISTORY + 500; count += tags.length) {
      expect(await reader.valueOf(1)).toBe('hot');
      await writer.settle(writer.store.invalidateTags(tags));
    }
    expect(await reader.valueOf(1)).toBe('hot');
    expect(await sequence()).not.toBe(before);
  }, 120_000);

  it('spare an entry that is read from a full Redis', async () => {
    const server = await forTest(startRedis());
    const member = await open({ url: server.url });
    await member.cache.set(1, tagged('hot'));
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    await spend(member, TAG_HISTORY + 10);
    expect(await member.valueOf(1)).toBe('hot');
    await server.command(
      'DEL',
      (await keysIn(server)).find((key) => key.endsWith('/archive'))!,
    );
    expect(await member.valueOf(1)).toBe('hot');
  });

  it('spare a running load, and bring nothing back when the archive is lost', async () => {
    const member = await open({ url: redis.url });
    await member.cache.set(1, tagged('gone'));
    const [spared, overtaken] = [
      await takeLease(member.cache, 2),
      await takeLease(member.cache, 3),
    ];
    await member.store.invalidateTags(['gone']);
    await spend(member, TAG_HISTORY + 10);
    expect(await member.cache.commit(2, tagged('other'), spared)).toBe(true);
    expect(await member.cache.commit(3, tagged('gone'), overtaken)).toBe(false);

    await redis.command('DEL', await keyEnding('/archive'));
    expect(await member.valueOf(1)).toBeUndefined();
    await spend(member, 10);
    expect([await member.valueOf(1), await member.valueOf(2)]).toEqual([undefined, 'other']);
  });
});

describe('an HTTP write', () => {
  const { serve } = useServers('Express', () =>
    redisStore({ url: redis.url, prefix: 'http', timeout: '10s' }),
  );

  it('spends one tag under a prefix and a version, and reaches the other versions', async () => {
    const { get, call } = await serve(probe({}), {
      prepare: (app) =>
        app.setGlobalPrefix('api').enableVersioning({ type: 0, defaultVersion: ['1', '2'] }),
    });
    const read = async () => [(await get('/api/v1/7')).cache, (await get('/api/v2/7')).cache];
    await read();
    await eventually(async () => expect(await read()).toEqual(['HIT', 'HIT']));
    await call('POST', '/api/v1/7');
    expect(await redis.command('HGET', 'http:{0}/record', 'tags')).toBe('1');
    expect(await read()).toEqual(['MISS', 'MISS']);
  });
});

describe("one tick's invalidations", () => {
  const { serve, logs } = useApps();

  it('are one call for the tags and one for the keys', async () => {
    const { cache, store } = await open({ url: redis.url });
    const commands = await commandsDuring(redis, () =>
      Promise.all(range(200).flatMap((id) => [cache.delete(id), store.invalidateTags([`${id}`])])),
    );
    expect(commands.evalsha).toBe(2);
  });

  it('come before a later set or read, though nobody awaits them', async () => {
    const member = await open({ url: redis.url });
    const { cache, store } = member;
    await Promise.all([
      cache.delete(1),
      store.invalidateTags(['tag']),
      cache.set(1, tagged('tag')),
    ]);
    expect(await member.valueOf(1)).toBe('tag');
    await cache.set(2, write(2));
    expect(await Promise.all([cache.read(2), cache.delete(1), cache.read(1)])).toMatchObject([
      { value: 2 },
      undefined,
      undefined,
    ]);
  });

  @Injectable()
  class Users {
    loads = 0;

    @Cached({ tags: (id: number) => `user:${id}`, ttl: '1h' })
    find(id: number): Promise<number[]> {
      return Promise.resolve([id, ++this.loads]);
    }

    @CacheEvict({ method: 'find', args: (id: number) => [id] })
    rename(id: number): Promise<number> {
      return Promise.resolve(id);
    }

    @CacheEvict({ tags: (id: number) => `user:${id}` })
    ban(id: number): Promise<number> {
      return Promise.resolve(id);
    }
  }

  async function evict(method: 'rename' | 'ban', count: number, options: CacheModuleOptions) {
    const { service } = await serve(Users, options);
    const watched = [0, count >> 1, count - 1, -1];
    const read = () => Promise.all(watched.map((id) => service.find(id)));
    await eventually(async () => expect(await read()).toEqual(await read()));
    const before = await read();
    await Promise.all(range(count).map((id) => service[method](id)));
    const reloaded = (await read()).map(([, load], i) => load !== before[i][1]);
    expect(reloaded).toEqual([true, true, true, false]);
    expect([...logs.warn, ...logs.error]).toEqual([]);
  }

  it.each([
    [50_000, 'by tag', 'ban', false],
    [5000, 'by key, with cascade and local copies', 'rename', true],
  ] as const)(
    'succeed %i at a time %s, and clear nothing',
    async (count, _, method, both) => {
      const prefix = randomUUID();
      if (both) await open({ url: redis.url, prefix, local: true });
      const store = redisStore({ url: redis.url, prefix, local: both, timeout: '5s' });
      const { evalsha } = await commandsDuring(redis, () =>
        evict(method, count, { store, cascade: both }),
      );
      expect(evalsha).toBeLessThan(both ? 1000 : 500);
    },
    120_000,
  );

  it('succeed on a Cluster, with cascade', async () => {
    const { urls } = await forTest(startCluster());
    const store = redisStore({ cluster: urls, prefix: 'shop', timeout: '5s' });
    await evict('rename', 1200, { store, cascade: true });
  }, 120_000);
});

describe('a full Redis that evicts nothing', () => {
  it.each<[string, (member: Member) => unknown]>([
    ["the store's clear", ({ store }) => store.clear()],
    ["a cache's clear", ({ cache }) => cache.clear()],
    ['invalidateTags', ({ store }) => store.invalidateTags(['tag'])],
  ])('loses its dead entries after %s, and caches again', async (way, invalidate) => {
    const server = await forTest(startRedis());
    const client = await connectUnder(way === 'invalidateTags' ? ALL_RULES : {}, server);
    afterTest(() => client.destroy());
    const member = await open({ client });
    const big = write(randomBytes(10_000), { tags: ['tag'] });
    await Promise.all(range(600).map(async (id) => member.cache.set(id, big)));
    await member.cacheOf({ name: 'Live' }).set(1, write('live'));
    await server.command('SET', 'foreign', 'kept');
    await server.command('CONFIG', 'SET', 'maxmemory', '5mb');
    await expect(member.cache.add('new', big)).rejects.toThrow('takes no writes');

    await invalidate(member);
    const entries = async () => (await keysIn(server)).filter((key) => key.includes(':='));
    await eventually(async () =>
      expect(await entries()).toHaveLength(way.includes('store') ? 0 : 1),
    );
    await load(member.cache, 'new', big);
    expect(await server.command('GET', 'foreign')).toBe('kept');
  });

  it('is searched once while nothing is invalidated, however many writes it refuses', async () => {
    const server = await forTest(startRedis());
    const members = [await open({ url: server.url }), await open({ url: server.url })];
    await server.command('CONFIG', 'SET', 'maxmemory', 1);
    const { scan } = await commandsDuring(server, async () => {
      for (const id of range(50)) await members[id % 2].cache.set(id, write(id));
    });
    expect(scan).toBe(1);
  });
});
