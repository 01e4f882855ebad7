import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { fromStored } from '../../../lib/values/isolation.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { forTest, keysIn, load, type Member, open, request, takeLease, write } from './harness.js';
import { startProxy } from './proxy.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const OLD = write('old', { tags: ['tag'] });

/** A reader behind a proxy, with a copy of entry 1, and a writer that keeps no copy. */
async function fleet(writerOptions: Partial<RedisStoreOptions> = {}, server = redis) {
  const proxy = await forTest(startProxy(server.port));
  const reader = await open({ url: proxy.url, local: true });
  const writer = await open({ url: server.url, ...writerOptions });
  await writer.settle(writer.cache.set(1, OLD));
  await copied(reader, 1);
  return { proxy, reader, writer };
}

function copied(member: Member, key: number): Promise<void> {
  return eventually(async () => {
    await member.cache.read(key);
    expect(member.cache.instant?.(key)).toBeDefined();
  });
}

describe('a local copy', () => {
  it('answers without Redis', async () => {
    const { proxy, reader } = await fleet();
    proxy.hold();
    expect(await reader.valueOf(1)).toBe('old');
    expect((await reader.cache.claim(1, request())).entry?.tags).toEqual(['tag']);
    proxy.release();
  });

  it('is gone at once in the process that invalidates it', async () => {
    const { reader } = await fleet();
    const invalidation = reader.store.invalidateTags(['tag']);
    expect(reader.cache.instant?.(1)).toBeUndefined();
    await invalidation;
  });

  it('survives the invalidation of other entries', async () => {
    const { reader, writer } = await fleet();
    await writer.settle(writer.cache.delete(2));
    await writer.settle(writer.store.invalidateTags(['other']));
    await writer.settle(writer.cacheOf({ name: 'Other.find' }).clear());
    await eventually(() => expect(reader.cache.instant?.(1)).toBeDefined());
  });

  it('does not take in a read that was in flight when an invalidation arrived', async () => {
    const { proxy, reader, writer } = await fleet();
    await writer.settle(writer.cache.set(2, OLD));
    proxy.hold((_, direction) => direction === 'reply');
    const read = reader.cache.read(2);
    await eventually(() => expect(proxy.heldCount()).toBeGreaterThan(0));
    await writer.cache.delete(2);
    proxy.release();
    await Promise.all([read, writer.store.propagate?.()]);
    expect(reader.cache.instant?.(2)).toBeUndefined();
  });

  it('ends no later than the entry in Redis', async () => {
    const { reader, writer } = await fleet();
    await writer.cache.set(2, write('brief', { ttl: 150 }));
    await reader.cache.read(2);
    await eventually(async () => expect(await writer.valueOf(2)).toBeUndefined());
    expect(reader.cache.instant?.(2)).toBeUndefined();
  });

  it('follows an entry that another process refreshed or evicted', async () => {
    const { reader, writer } = await fleet();
    await writer.cache.commit(1, write('new'), await takeLease(writer.cache, 1, { refresh: true }));
    await eventually(async () => expect(await reader.valueOf(1)).toBe('new'));

    const limited = writer.cacheOf({ max: 1 });
    await load(limited, 2, OLD);
    await copied(reader, 2);
    await load(limited, 3, OLD);
    await eventually(() => expect(reader.cache.instant?.(2)).toBeUndefined());
  });

  it('keeps to its isolation', async () => {
    const member = await open({ url: redis.url, local: true });
    const [copying, sharing] = [member.cache, member.cacheOf({ isolation: 'freeze' })];
    await load(copying, 1, write({ name: 'Ada' }));
    const first = (await copying.read(1))?.value as { name: string };
    first.name = 'changed';
    expect((await copying.read(1))?.value).toEqual({ name: 'Ada' });
    const shared = (await sharing.read(1))?.value;
    expect(Object.isFrozen(shared)).toBe(true);
    await eventually(() => expect(fromStored(sharing.instant?.(1)?.held)).toBe(shared));
  });

  it.each([{ max: 3 }, { maxBytes: 35_000 }])('is bounded by %j', async (local) => {
    const { cache } = await open({ url: redis.url, local });
    const ids = [1, 2, 3, 4, 5, 6];
    const sized = (id: number) => write(Buffer.alloc(10_000, id));
    for (const id of ids) await load(cache, id, sized(id));
    await eventually(() => expect(ids.filter((id) => cache.instant?.(id))).toEqual([4, 5, 6]));
  });

  it('is dropped when it has fallen further behind than the log reaches', async () => {
    const { proxy, reader, writer } = await fleet({ waitForLocalCopies: false });
    proxy.hold();
    await writer.store.invalidateTags(['tag', ...Array.from({ length: 5000 }, (_, i) => `${i}`)]);
    proxy.release();
    await writer.cache.set(2, write('newer'));
    await eventually(() => expect(reader.cache.instant?.(1)).toBeUndefined());
    await copied(reader, 2);
    expect(reader.cache.instant?.(1)).toBeUndefined();
  });
});

describe('an awaited invalidation', () => {
  it('reaches a member whose subscription is silent', async () => {
    const { proxy, reader, writer } = await fleet();
    proxy.hold((pipe) => pipe.subscribes);
    await writer.settle(writer.cache.set(1, write('new')));
    expect(await reader.valueOf(1)).toBe('new');
  });

  it('waits out a member that is cut off, and only once', async () => {
    const { proxy, reader, writer } = await fleet();
    proxy.hold();
    await writer.settle(writer.cache.delete(1));
    expect(reader.cache.instant?.(1)).toBeUndefined();
    expect(await waitsFor(writer)).toBe(false);

    proxy.release();
    await writer.cache.set(2, write('value'));
    await copied(reader, 2);
    expect(reader.cache.instant?.(1)).toBeUndefined();
  });

  it('waits out a member that is cut off when the record is lost', async () => {
    const { proxy, reader } = await fleet();
    proxy.hold();
    await redis.command(
      'DEL',
      (await keysIn(redis)).find((key) => key.endsWith('/record'))!,
    );
    const newcomer = await open({ url: redis.url });
    await newcomer.settle(newcomer.cache.delete(1));
    expect(reader.cache.instant?.(1)).toBeUndefined();
    proxy.release();
  });

  it('waits out a member that is cut off when Redis restarts', async () => {
    const server = await forTest(startRedis());
    const { proxy, reader, writer } = await fleet({}, server);
    proxy.hold();
    await server.kill();
    await server.start();
    await writer.settle(eventually(() => writer.cache.delete(1)));
    expect(reader.cache.instant?.(1)).toBeUndefined();
    proxy.release();
  });

  it('does not wait for a member that has closed', async () => {
    const { reader, writer } = await fleet();
    await reader.store.close?.();
    expect(await waitsFor(writer)).toBe(false);
  });

  it('does not wait with waitForLocalCopies: false', async () => {
    const { proxy, writer } = await fleet({ waitForLocalCopies: false });
    proxy.hold();
    expect(await waitsFor(writer)).toBe(false);
    proxy.release();
  });

  it('refuses what is built, meanwhile, from a copy that it has not reached', async () => {
    const { proxy, writer } = await fleet();
    proxy.hold();
    await writer.store.invalidateTags(['tag']);
    const lease = await takeLease(writer.cache, 'outer');
    expect(await writer.cache.commit('outer', OLD, lease)).toBe(false);
    proxy.release();
    await writer.store.propagate?.();
    expect(await writer.cache.commit('outer', OLD, lease)).toBe(false);
    await load(writer.cache, 'later', OLD);
  });

  it('stops refusing writes by itself when its process has died', async () => {
    const { proxy, reader, writer } = await fleet();
    proxy.hold();
    await writer.store.invalidateTags(['tag']);
    await writer.store.close?.();
    proxy.release();
    await eventually(() => load(reader.cache, 1, OLD));
    expect(await reader.valueOf(1)).toBe('old');
  });
});

/** Whether an invalidation leaves anything to wait for, once Redis has answered. */
async function waitsFor(writer: Member): Promise<boolean> {
  await writer.cache.delete('probe');
  const propagated = writer.store.propagate?.().then(() => false);
  return Promise.race([
    propagated ?? false,
    new Promise<true>((resolve) => setImmediate(resolve, true)),
  ]);
}
