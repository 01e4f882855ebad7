import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { Mark } from '../../../lib/index.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { importReleased, RELEASES } from '../../support/released.js';
import { afterTest, commandsDuring, forTest, keysIn, load, open } from './harness.js';
import { request, takeLease, write } from './harness.js';
import { startProxy } from './proxy.js';

const builds = [];
for (const commit of RELEASES) {
  builds.push([commit, (await importReleased('./redis', commit)).redisStore] as const);
}

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const markOn = (tags: string[], life = 600_000): Mark => ({ id: randomUUID(), tags, life });
const tagged = (...tags: string[]) => write('value', { tags });

async function storedMarks(): Promise<string | null> {
  const state = (await keysIn(redis)).find((key) => key.endsWith('/record'))!;
  return redis.command('HGET', state, 'marks');
}

describe('the MGET fast path', () => {
  it('shows no marked entry, and still serves the others', async () => {
    const [reader, writer] = [await open({ url: redis.url }), await open({ url: redis.url })];
    await load(reader.cache, 'hidden', tagged('users'));
    await load(reader.cache, 'shown', tagged('user'));
    for (const key of ['hidden', 'shown']) await reader.valueOf(key);
    await writer.store.mark!(markOn(['orders', 'users']));

    // The fast path is used only within a second of a call of the script.
    await eventually(async () => {
      await reader.store.ping!();
      const commands = await commandsDuring(redis, async () =>
        expect(await reader.valueOf('shown')).toBe('value'),
      );
      expect([commands.mget, commands.evalsha]).toEqual([1, undefined]);
    });
    expect(await reader.valueOf('hidden')).toBeUndefined();
  });
});

describe('what marks cost', () => {
  it.each([1, 100])('is two calls for %i commits at once', async (count) => {
    const { store } = await open({ url: redis.url });
    const commit = async (_: unknown, row: number) => {
      const mark = markOn(['users']);
      await store.mark!(mark);
      await store.propagate!();
      await store.unmark!(mark, [`user:${row}`]);
      await store.propagate!();
    };
    const work = () => Promise.all(Array.from({ length: count }, commit));
    expect((await commandsDuring(redis, work)).evalsha).toBe(2);
    expect(await storedMarks()).toBeNull();
  });

  it('is no change of the version when a mark is set again', async () => {
    const { store, cache } = await open({ url: redis.url });
    const mark = markOn(['users']);
    await store.mark!(mark);
    const position = cache.position(1);
    await store.mark!(mark);
    expect(cache.position(1)).toBe(position);
  });
});

describe('a mark', () => {
  it('is stored as its fixture has it', async () => {
    const { cache, valueOf } = await open({ url: redis.url });
    for (const tag of ['standing', 'a #', 'lapsed', 'free']) await cache.set(tag, tagged(tag));
    const state = (await keysIn(redis)).find((key) => key.endsWith('/record'))!;
    const marks = '1000\n4000000000000 one #standing#a %23#\n1000 two #lapsed#\n';
    await redis.command('HSET', state, 'marks', marks);
    const values = () => Promise.all(['standing', 'a #', 'lapsed', 'free'].map(valueOf));
    expect(await values()).toEqual([undefined, undefined, undefined, 'value']);

    await takeLease(cache, 1);
    expect(await storedMarks()).toBe('4000000000000\n4000000000000 one #standing#a %23#\n');
    await redis.command('HDEL', state, 'marks');
    expect(await values()).toEqual(['value', 'value', undefined, 'value']);
  });

  it('leaves nothing behind when it lapses', async () => {
    const { store, cache } = await open({ url: redis.url });
    const tags = Array.from({ length: 5000 }, (_, i) => `user:${i}`);
    await cache.set(1, tagged('user:4999'));
    await store.mark!(markOn(tags, 20));
    await eventually(async () => {
      await cache.claim(2, request());
      expect(await storedMarks()).toBeNull();
    });
    expect(await cache.read(1)).toBeUndefined();
  });

  it('keeps a hidden entry that never expires from being swept away', async () => {
    const { store, cache, valueOf } = await open({ url: redis.url });
    await cache.set(1, write('value', { tags: ['users'], ttl: Infinity }));
    const mark = markOn(['users']);
    await store.mark!(mark);
    await cache.set(2, write('other', { ttl: Infinity }));
    await store.unmark!(mark, []);
    expect(await valueOf(1)).toBe('value');
  });

  it('is set, ended and lapses when Redis is full', async () => {
    const { store, cache, valueOf } = await open({ url: redis.url });
    for (const tag of ['kept', 'changed', 'lapsed']) await cache.set(tag, tagged(tag));
    await redis.command('CONFIG', 'SET', 'maxmemory', 1);
    afterTest(() => redis.command('CONFIG', 'SET', 'maxmemory', 0));

    const mark = markOn(['kept', 'changed']);
    await store.mark!(mark);
    expect(await valueOf('kept')).toBeUndefined();
    const position = cache.position(1);
    expect(await cache.claim(1, request())).toEqual({});
    expect(cache.position(1)).not.toBe(position);
    await store.unmark!(mark, ['changed']);
    await store.mark!(markOn(['lapsed'], 1));
    await eventually(async () => {
      await store.ping!();
      expect(await storedMarks()).toBeNull();
    });
    const values = await Promise.all(['kept', 'changed', 'lapsed'].map(valueOf));
    expect(values).toEqual(['value', undefined, undefined]);
  });

  it('ends although it has to be sent again after its end', async () => {
    const proxy = await forTest(startProxy(redis.port));
    const [writer, reader] = [await open({ url: proxy.url }), await open({ url: redis.url })];
    await reader.cache.set(1, tagged('users'));
    await redis.command('SCRIPT', 'FLUSH');
    const mark = markOn(['users']);

    proxy.hold((_, direction) => direction === 'reply');
    const marking = writer.store.mark!(mark);
    await eventually(() => expect(proxy.heldCount()).toBeGreaterThan(0));
    await reader.store.ping!();
    const unmarking = writer.store.unmark!(mark, []);
    await eventually(() => expect(proxy.heldCount()).toBeGreaterThan(1));
    proxy.release();
    await Promise.all([marking, unmarking]);
    await eventually(async () => expect(await storedMarks()).toBeNull(), 5000);
    expect(await reader.valueOf(1)).toBe('value');
  });
});

describe('local copies', () => {
  it('carry their tags, and are out of use once a mark has been propagated', async () => {
    const proxy = await forTest(startProxy(redis.port));
    const member = await open({ url: proxy.url, local: true });
    const writer = await open({ url: redis.url });
    await load(member.cache, 1, tagged('users'));
    await eventually(async () => {
      await member.valueOf(1);
      expect(member.cache.instant!(1)?.tags).toEqual(['users']);
    });

    // The member hears nothing, so the writer has to wait until its heartbeat has lapsed.
    proxy.hold();
    const mark = markOn(['users']);
    await writer.settle(writer.store.mark!(mark));
    expect(member.cache.instant!(1)).toBeUndefined();
    proxy.release();
    expect(await member.valueOf(1)).toBeUndefined();
    await writer.settle(writer.store.unmark!(mark, []));
    expect(await member.valueOf(1)).toBe('value');
  });
});

describe.each(builds)('beside the release %s', (_, released) => {
  describe.each([false, true])('with local: %s', (local) => {
    const openBoth = async () => ({
      old: await open({ url: redis.url, local }, released),
      current: await open({ url: redis.url, local }),
    });

    it('the release ignores a mark, and sees the invalidation at its end', async () => {
      const { old, current } = await openBoth();
      await load(old.cache, 'changed', tagged('users', 'user:1'));
      await load(old.cache, 'kept', tagged('users'));
      const mark = markOn(['users']);
      await current.settle(current.store.mark!(mark));
      expect([await old.valueOf('changed'), await old.valueOf('kept')]).toEqual(['value', 'value']);
      await current.settle(current.store.unmark!(mark, ['user:1']));
      expect([await old.valueOf('changed'), await old.valueOf('kept')]).toEqual([
        undefined,
        'value',
      ]);
    });

    it('a mark hides what the release stores, and outlasts its invalidations', async () => {
      const { old, current } = await openBoth();
      const mark = markOn(['users']);
      await current.settle(current.store.mark!(mark));
      await old.settle(old.store.invalidateTags(['users']));
      await old.settle(old.store.clear());
      await load(old.cache, 1, tagged('users'));
      expect(await current.valueOf(1)).toBeUndefined();
      await current.settle(current.store.unmark!(mark, []));
      expect(await current.valueOf(1)).toBe('value');
    });

    it('the release loses the entries of a mark that has lapsed', async () => {
      const { old, current } = await openBoth();
      await current.settle(current.store.mark!(markOn(['users'])));
      await load(old.cache, 1, tagged('users', 'user:1'));
      await current.store.mark!(markOn(['user:1'], 1));
      await eventually(async () => {
        await current.store.ping!();
        expect(await old.valueOf(1)).toBeUndefined();
      });
    });
  });
});
