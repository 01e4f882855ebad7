import { describe, expect, it } from '@jest/globals';
import { ALL_RULES, userUnder } from '../../support/hosted-rules.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { forTest, load, open, takeLease, write } from './harness.js';
import { startProxy } from './proxy.js';

const HOSTED = { username: 'hosted', password: 'secret' };
const ids = Array.from({ length: 20 }, (_, id) => id);

const startServer = () =>
  forTest(
    startRedis(['--enable-debug-command', 'yes', '--user', ...userUnder(ALL_RULES, 'hosted')]),
  );

async function restart(redis: RedisServer): Promise<void> {
  await redis.kill();
  await redis.start();
}

describe('without INFO', () => {
  async function invalidateAfterSnapshot() {
    const redis = await startServer();
    const options = { url: redis.url, ...HOSTED };
    const member = await open(options);
    await member.cache.set(1, write('old'));
    await member.cache.set(2, write('old', { tags: ['tag'] }));
    await redis.command('SAVE');
    await Promise.all([member.cache.delete(1), member.store.invalidateTags(['tag'])]);
    return { redis, options, member };
  }

  it('a process that starts after a restart gets no invalidated value', async () => {
    const { redis, options, member } = await invalidateAfterSnapshot();
    await member.store.close?.();
    await restart(redis);
    const newcomer = await open(options);
    expect([await newcomer.valueOf(1), await newcomer.valueOf(2)]).toEqual([undefined, undefined]);
  });

  it('older data is noticed on a server that still has the script', async () => {
    const { redis, member } = await invalidateAfterSnapshot();
    await redis.command('DEBUG', 'RELOAD', 'NOSAVE');
    await redis.command('CLIENT', 'KILL', 'USER', 'hosted');
    expect(await eventually(() => member.valueOf(1))).toBeUndefined();
    expect(await member.valueOf(2)).toBeUndefined();
  });

  it('entries outlast a dropped connection and a new process', async () => {
    const { redis, options, member } = await invalidateAfterSnapshot();
    await member.cache.set(3, write('kept'));
    await redis.command('CLIENT', 'KILL', 'USER', 'hosted');
    expect(await eventually(() => member.valueOf(3))).toBe('kept');
    expect(await (await open(options)).valueOf(3)).toBe('kept');
  });

  it('the calls that find the script missing start one epoch between them', async () => {
    const { redis, member } = await invalidateAfterSnapshot();
    await redis.command('SCRIPT', 'FLUSH');
    await Promise.all(ids.map(async (id) => member.cache.set(id, write(id))));
    expect(await Promise.all(ids.map((id) => member.valueOf(id)))).toEqual(ids);
  });
});

describe('keepOnRestart', () => {
  it.each([
    ['with INFO', {}],
    ['without INFO', HOSTED],
  ])('keeps what Redis has saved, entries and invalidations, %s', async (_, login) => {
    const redis = await startServer();
    const member = await open({ url: redis.url, keepOnRestart: true, ...login });
    await member.cache.set('session', write('ada', { tags: ['user'] }));
    await member.cache.set(1, write('old', { tags: ['tag'] }));
    await member.store.invalidateTags(['tag']);
    await redis.command('SAVE');
    await restart(redis);

    expect(await eventually(() => member.valueOf('session'))).toBe('ada');
    expect(await member.valueOf(1)).toBeUndefined();
    await member.store.invalidateTags(['user']);
    expect(await member.valueOf('session')).toBeUndefined();
    expect(member.warnings.join()).not.toContain('INFO');
  });

  it('does not take a new invalidation for one that the restart has lost', async () => {
    const redis = await startServer();
    const member = await open({ url: redis.url, keepOnRestart: true });
    await member.cache.set(1, write('old', { tags: ['tag'] }));
    await redis.command('SAVE');
    await member.store.invalidateTags(['lost']);
    await member.valueOf(1);
    const since = member.cache.position(2);
    await restart(redis);

    const other = await open({ url: redis.url, keepOnRestart: true });
    await other.store.invalidateTags(['tag']);
    await member.ready();
    expect(await member.valueOf(1)).toBeUndefined();
    await member.cache.set(2, write('old', { tags: ['tag'] }), since);
    expect(await member.valueOf(2)).toBeUndefined();
    await load(member.cache, 3, write('new', { tags: ['tag'] }));
    await takeLease(member.cache, 4, { since: member.cache.position(4) });
  });

  it('waits out a member that joined after the snapshot', async () => {
    const redis = await startServer();
    const proxy = await forTest(startProxy(redis.port));
    const writer = await open({ url: redis.url, keepOnRestart: true });
    await writer.cache.set(1, write('old'));
    await redis.command('SAVE');
    const reader = await open({ url: proxy.url, keepOnRestart: true, local: true });
    await eventually(async () => {
      await reader.valueOf(1);
      expect(reader.cache.instant?.(1)).toBeDefined();
    });
    await writer.ready();
    proxy.hold();
    await restart(redis);
    await writer.settle(eventually(() => writer.cache.delete(1)));
    expect(reader.cache.instant?.(1)).toBeUndefined();
    proxy.release();
  });
});
