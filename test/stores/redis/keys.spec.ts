import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { TAG_HISTORY } from '../../../lib/stores/redis/lua/invalidation.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import {
  afterTest,
  commandsDuring,
  keysIn,
  load,
  type Member,
  open,
  request,
  takeLease,
  write,
} from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const ids = Array.from({ length: 100 }, (_, id) => id);

describe('the keys in Redis', () => {
  it("show the prefix, the cache's name and the key", async () => {
    const { cache } = await open({ url: redis.url, prefix: 'shop' });
    await cache.set('ada', write(1));
    expect((await redis.command<string[]>('KEYS', 'shop*')).sort()).toEqual([
      'shop:{0}/record',
      'shop:{0}/stamp',
      'shop:{0}:Users.find:ada',
    ]);
  });

  it('all expire, but for the record and its stamp', async () => {
    const member = await open({ url: redis.url, local: true });
    const cache = member.cacheOf({ max: 2, budget: { name: 'http', bytes: 1000 } });
    for (const id of [1, 2, 3]) await load(cache, id, write(id, { tags: ['tag'] }));
    await takeLease(cache, 4);
    await member.store.invalidateTags(['tag']);
    const keys = await keysIn(redis);
    const lives = await Promise.all(keys.map((key) => redis.command('PTTL', key)));
    expect(keys.filter((_, i) => lives[i] === -1)).toEqual([
      expect.stringMatching(/record$/),
      expect.stringMatching(/stamp$/),
    ]);
  });

  it('do not pile up when entries that never expire are invalidated', async () => {
    const { cache } = await open({ url: redis.url });
    for (const id of ids) {
      await cache.set(id, write(id, { ttl: Infinity }));
      await cache.clear();
    }
    expect((await keysIn(redis)).length).toBeLessThan(6);
  });

  it('lose the entries that never expire when the store is cleared, and no later one', async () => {
    const { cache, store } = await open({ url: redis.url });
    const forever = write(1, { ttl: Infinity });
    await Promise.all(Array.from({ length: 1000 }, async (_, id) => cache.set(id, forever)));
    await store.clear();
    await cache.set('later', forever);
    await store.close?.();
    expect((await keysIn(redis)).map((key) => key.split('}')[1])).toEqual([
      '/permanent',
      '/record',
      '/stamp',
      ':Users.find:later',
    ]);
  });

  it.each([
    ['a*', 'ab'],
    ['p', 'p:Users.find'],
    ['q', 'q:{0}'],
    ['[r]\\', 'r'],
  ])('of prefix %s are apart from those of %s', async (prefix, otherPrefix) => {
    const own = await open({ url: redis.url, prefix });
    const other = await open({ url: redis.url, prefix: otherPrefix });
    await own.cache.set(1, write('own'));
    await other.cache.set(1, write('other'));
    expect((await own.cache.list?.(undefined, 1000))?.entries).toHaveLength(1);
    await own.store.clear();
    expect([await own.valueOf(1), await other.valueOf(1)]).toEqual([undefined, 'other']);
  });

  it("begin with the client's own prefix, with either library", async () => {
    const ioredis = new Redis(redis.url, { keyPrefix: 'app:', lazyConnect: true });
    const nodeRedis = await createClient({ url: redis.url, keyPrefix: 'app:' }).connect();
    afterTest(() => [ioredis.disconnect(), nodeRedis.destroy()]);
    const writer = await open({ client: ioredis });
    const reader = await open({ client: nodeRedis, local: true });
    await writer.settle(writer.cache.set(1, write('old')));
    expect(await reader.valueOf(1)).toBe('old');
    await writer.settle(writer.cache.set(1, write('new')));
    expect(await reader.valueOf(1)).toBe('new');
    expect((await keysIn(redis)).filter((key) => !key.startsWith('app:'))).toEqual([]);

    await Promise.all([writer.store.close?.(), reader.store.close?.()]);
    expect([await ioredis.ping(), await nodeRedis.ping()]).toEqual(['PONG', 'PONG']);
  });
});

describe('whichever key Redis loses', () => {
  /** Leaves invalidated entries and a voided lease behind, and returns the lease. */
  async function invalidateInEveryWay(member: Member) {
    const cache = member.cacheOf({ max: 10 });
    const cleared = member.cacheOf({ name: 'Cleared' });
    await load(cache, 'tagged', write('old', { tags: ['tag'] }));
    await load(cache, 'deleted', write('old', { ttl: Infinity }));
    await load(cleared, 1, write('old'));
    const lease = await takeLease(cache, 'loading');
    await Promise.all([
      member.store.invalidateTags(['tag']),
      cache.delete('deleted'),
      cleared.clear(),
    ]);
    return { cache, cleared, lease };
  }

  it('no invalidated value returns, and caching goes on', async () => {
    await invalidateInEveryWay(await open({ url: redis.url, prefix: 'lose' }));
    const keys = await redis.command<string[]>('KEYS', 'lose:*');
    expect(keys.length).toBeGreaterThan(5);
    for (const [index, key] of keys.entries()) {
      const member = await open({ url: redis.url, prefix: `lose${index}` });
      const { cache, cleared, lease } = await invalidateInEveryWay(member);
      expect(await redis.command('DEL', key.replace('lose', `lose${index}`))).toBe(1);

      expect(await cache.commit('loading', write('old', { tags: ['tag'] }), lease)).toBe(false);
      const entries = [cache.read('tagged'), cache.read('deleted'), cleared.read(1)];
      expect(await Promise.all(entries)).toEqual([undefined, undefined, undefined]);
      await load(cache, 'tagged', write('new'));
    }
  });
});

describe('the record', () => {
  it('stays bounded, and a tag that it has forgotten stays invalidated', async () => {
    const member = await open({ url: redis.url });
    await member.cache.set(1, write('old', { tags: ['forgotten'] }));
    await member.cache.set(2, write('untagged'));
    await member.store.invalidateTags(['forgotten']);
    await member.store.invalidateTags(Array.from({ length: TAG_HISTORY + 500 }, (_, i) => `${i}`));

    const record = (await keysIn(redis)).find((key) => key.endsWith('/record'))!;
    expect(await redis.command('HEXISTS', record, '#forgotten')).toBe(0);
    expect(await redis.command('HLEN', record)).toBeLessThan(2 * TAG_HISTORY + 20);
    expect([await member.valueOf(1), await member.valueOf(2)]).toEqual([undefined, 'untagged']);
    await load(member.cache, 1, write('new', { tags: ['forgotten'] }));
    expect(await member.valueOf(1)).toBe('new');
  });
});

describe('the cost in calls to Redis', () => {
  const tags = ['a', 'b'];

  it('is two for a miss', async () => {
    const { cache } = await open({ url: redis.url });
    const commands = await commandsDuring(redis, () => load(cache, 1, write(1, { tags })));
    expect(commands.evalsha).toBe(2);
  });

  it('is one for a hundred hits with tags, which write nothing', async () => {
    const member = await open({ url: redis.url });
    const cache = member.cacheOf({ max: 1000 });
    await Promise.all(ids.map((id) => cache.set(id, write(id, { tags }))));
    await member.store.invalidateTags(['other']);
    const changes = async () =>
      /rdb_changes_since_last_save:(\d+)/.exec(await redis.command('INFO', 'persistence'))?.[1];
    const before = await changes();
    const commands = await commandsDuring(redis, async () => {
      const claims = await Promise.all(ids.map(async (id) => cache.claim(id, request({ tags }))));
      expect(claims.map(({ entry }) => entry?.value)).toEqual(ids);
    });
    expect(commands.evalsha).toBe(1);
    expect(await changes()).toBe(before);
  });

  it('is the same for a tag of one entry as for a tag of a hundred', async () => {
    const { cache, store } = await open({ url: redis.url });
    await cache.set('one', write(1, { tags: ['rare'] }));
    await Promise.all(ids.map((id) => cache.set(id, write(id, { tags: ['common'] }))));
    const cost = async (tag: string) => {
      const { evalsha, hset, del } = await commandsDuring(redis, () => store.invalidateTags([tag]));
      return { evalsha, hset, del };
    };
    expect(await cost('common')).toEqual(await cost('rare'));
  });
});
