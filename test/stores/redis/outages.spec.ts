import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually, startRedis } from '../../support/redis.js';
import { afterTest, forTest, load, open, request, takeLease, write } from './harness.js';
import { startProxy } from './proxy.js';

describe('when Redis is away', () => {
  it('opens, rejects with the reason, and connects when Redis appears', async () => {
    const redis = await forTest(startRedis());
    await redis.kill();
    const member = await open({ url: redis.url });
    await expect(member.cache.read(1)).rejects.toThrow('ECONNREFUSED');
    await expect(member.cache.set(1, write('never sent'))).rejects.toThrow('ECONNREFUSED');

    await redis.start();
    await member.ready();
    expect(await member.valueOf(1)).toBeUndefined();
    await load(member.cache, 1, write('value'));
  });

  it('opens and closes while Redis is frozen', async () => {
    const redis = await forTest(startRedis());
    const early = await open({ url: redis.url, local: true, timeout: 200 });
    await early.ready();
    redis.freeze();
    const late = await open({ url: redis.url, timeout: 200 });
    const unanswered = Promise.allSettled([early.cache.read(1), late.cache.read(1)]);
    await Promise.all([early.store.close?.(), late.store.close?.()]);
    expect((await unanswered).map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  });

  it('replaces a connection that has gone silent', async () => {
    const proxy = await forTest(startProxy((await forTest(startRedis())).port));
    const member = await open({ url: proxy.url, timeout: '4s' });
    let silent: unknown;
    proxy.hold((pipe) => pipe === (silent ??= pipe));
    await expect(member.cache.read(1)).rejects.toThrow('has not answered');
    await member.ready();
  });

  it('does not bring back, from a snapshot, an entry that was invalidated after it', async () => {
    const redis = await forTest(startRedis());
    const member = await open({ url: redis.url });
    await member.cache.set(1, write('old'));
    const lease = await takeLease(member.cache, 2);
    await redis.command('SAVE');
    await Promise.all([member.cache.delete(1), member.cache.delete(2)]);
    await redis.kill();
    await redis.start();

    expect(await eventually(() => member.valueOf(1))).toBeUndefined();
    expect(await member.cache.commit(2, write('old'), lease)).toBe(false);
  });

  it('keeps its entries through SCRIPT FLUSH and a dropped connection', async () => {
    const redis = await forTest(startRedis());
    const member = await open({ url: redis.url });
    await member.cache.set(1, write('value'));
    await redis.command('SCRIPT', 'FLUSH');
    expect(await member.valueOf(1)).toBe('value');
    await redis.command('CLIENT', 'KILL', 'TYPE', 'normal');
    expect(await eventually(() => member.valueOf(1))).toBe('value');
  });
});

describe('an operation that arrives after its deadline', () => {
  async function delayed() {
    const redis = await forTest(startRedis());
    const proxy = await forTest(startProxy(redis.port));
    const [slow, other] = [
      await open({ url: proxy.url, timeout: 50 }),
      await open({ url: redis.url }),
    ];
    await slow.ready();
    proxy.hold();
    return { proxy, slow, other };
  }

  it('stores nothing over a newer value', async () => {
    const { proxy, slow, other } = await delayed();
    const late = slow.cache.set(1, write('older'));
    await other.cache.set(1, write('newer'));
    await sleep(100);
    proxy.release();
    await late;
    expect(await other.valueOf(1)).toBeUndefined();
  });

  it('neither adds an entry nor takes a lease', async () => {
    const { proxy, slow, other } = await delayed();
    const [add, claim] = [slow.cache.add(1, write('late')), slow.cache.claim(2, request())];
    await sleep(100);
    proxy.release();
    await expect(add).rejects.toThrow('too late');
    expect((await claim).lease).toBeUndefined();
    expect(await other.valueOf(1)).toBeUndefined();
  });

  it('stores nothing when an ioredis client sends it again', async () => {
    const redis = await forTest(startRedis());
    const proxy = await forTest(startProxy(redis.port));
    const client = new Redis(proxy.url).on('error', () => undefined);
    afterTest(() => client.disconnect());
    const [slow, other] = [await open({ client, timeout: 50 }), await open({ url: redis.url })];
    await slow.ready();
    proxy.hold();
    const late = slow.cache.set(1, write('older'));
    await other.cache.set(1, write('newer'));
    await sleep(100);
    proxy.disconnect();
    proxy.release();
    await late;
    expect(await other.valueOf(1)).toBeUndefined();
  });
});

describe('when Redis takes no writes', () => {
  it('serves hits, grants no lease and still invalidates when it is out of memory', async () => {
    const redis = await forTest(startRedis());
    const member = await open({ url: redis.url, local: true });
    const { cache, store } = member;
    for (const id of [1, 2, 3]) await cache.set(id, write('old', { tags: [`tag${id}`] }));
    const lease = await takeLease(cache, 4);
    await redis.command('CONFIG', 'SET', 'maxmemory', 1);

    expect(await member.valueOf(1)).toBe('old');
    expect(await cache.claim(5, request())).toEqual({});
    expect(await cache.commit(4, write('new'), lease)).toBe(false);
    await expect(cache.add(5, write('new'))).rejects.toThrow('takes no writes');
    await Promise.all([
      cache.delete(1),
      store.invalidateTags(['tag2']),
      cache.set(3, write('new')),
    ]);
    for (const id of [1, 2, 3, 4, 5]) expect(await member.valueOf(id)).toBeUndefined();
    expect(new Set(member.warnings)).toEqual(new Set([expect.stringContaining('out of memory')]));
  });

  it('serves hits, grants no lease and rejects invalidations when it is read-only', async () => {
    const [redis, absentMaster] = [await forTest(startRedis()), await forTest(startRedis())];
    absentMaster.freeze();
    const member = await open({ url: redis.url });
    await member.cache.set(1, write('value'));
    await redis.command('REPLICAOF', '127.0.0.1', absentMaster.port);

    expect(await member.valueOf(1)).toBe('value');
    expect(await member.cache.claim(2, request())).toEqual({});
    await expect(member.cache.delete(1)).rejects.toThrow('READONLY');
    await expect(member.store.invalidateTags(['tag'])).rejects.toThrow('READONLY');
    expect(member.warnings).toEqual([expect.stringContaining('Use a writable master')]);

    const stranger = await open({ url: redis.url, prefix: 'without a record' });
    expect(await stranger.cache.claim(1, request())).toEqual({});
  });
});
