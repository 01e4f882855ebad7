import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { afterTest, commandsDuring, forTest, keysIn, type Member, open, write } from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const TAGGED = write('old', { tags: ['tag'] });

/** Reads entry 1 until that takes exactly these commands. */
function readsWith(member: Member, commands: string[], patience?: number): Promise<void> {
  return eventually(async () => {
    const counts = await commandsDuring(redis, async () =>
      expect(await member.valueOf(1)).toBe('old'),
    );
    expect(['evalsha', 'mget', 'hmget'].filter((name) => name in counts)).toEqual(commands);
  }, patience);
}

describe('an entry that was a hit before', () => {
  it('is read without a script, also while other tags are being invalidated', async () => {
    const [reader, writer] = [await open({ url: redis.url }), await open({ url: redis.url })];
    await writer.cache.set(1, TAGGED);
    await readsWith(reader, ['mget']);
    await writer.store.invalidateTags(['other']);
    await readsWith(reader, ['mget', 'hmget']);
  });

  describe.each([
    ['after a calm', ['mget']],
    ['amid other invalidations', ['mget', 'hmget']],
  ])('%s', (_, commands) => {
    it.each<[string, (writer: Member) => unknown]>([
      ['its tag', ({ store }) => store.invalidateTags(['tag'])],
      ['its cache', ({ cache }) => cache.clear()],
      ['the store', ({ store }) => store.clear()],
    ])('is gone once %s is invalidated', async (_, invalidate) => {
      const [reader, writer] = [await open({ url: redis.url }), await open({ url: redis.url })];
      await writer.cache.set(1, TAGGED);
      await eventually(async () => {
        if (commands.length > 1) await writer.store.invalidateTags(['other']);
        await readsWith(reader, commands, commands.length > 1 ? 500 : undefined);
      });
      await invalidate(writer);
      expect(await reader.valueOf(1)).toBeUndefined();
    });
  });

  it('is judged by the tags of the entry that replaced it', async () => {
    const [reader, writer] = [await open({ url: redis.url }), await open({ url: redis.url })];
    await writer.cache.set(1, TAGGED);
    await reader.valueOf(1);
    await writer.cache.set(1, write('replaced', { tags: ['other'] }));
    await writer.store.invalidateTags(['other']);
    expect(await reader.valueOf(1)).toBeUndefined();
  });

  it('ages as it does in Redis', async () => {
    const { cache } = await open({ url: redis.url });
    await cache.set(1, write('value', { ttl: 60_000 }));
    await cache.read(1);
    await sleep(50);
    const { age, ttl } = (await cache.read(1))!;
    expect(age).toBeGreaterThan(45);
    expect(age + ttl).toBeCloseTo(60_000);
  });

  it('outlives the loss of the stamp', async () => {
    const member = await open({ url: redis.url });
    await member.cache.set(1, TAGGED);
    await member.valueOf(1);
    await redis.command(
      'DEL',
      (await keysIn(redis)).find((key) => key.endsWith('/stamp'))!,
    );
    expect(await member.valueOf(1)).toBe('old');
    expect(await keysIn(redis)).toContainEqual(expect.stringMatching(/stamp$/));
  });

  it.each(['url', 'client'])('does not come back from a snapshot, with "%s"', async (option) => {
    const server = await forTest(startRedis());
    const client = new Redis(server.url).on('error', () => undefined);
    afterTest(() => client.disconnect());
    const reader = await open(option === 'url' ? { url: server.url } : { client });
    const writer = await open({ url: server.url });
    await writer.cache.set(1, TAGGED);
    await server.command('SAVE');
    await reader.valueOf(1);
    await writer.cache.delete(1);
    await server.kill();
    await server.start();
    expect(await eventually(() => reader.valueOf(1))).toBeUndefined();
  });
});
