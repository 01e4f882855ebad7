import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { startApp } from './app.js';
import { open, request, write } from './harness.js';

const TIMEOUT = 1000;

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());
afterEach(() => void jest.useRealTimers());

/** Stops this process's clock, and leaves what input and output need. */
function stopClock(): void {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
}

describe("when Redis's clock has gained more than the timeout on ours", () => {
  it('the next claim, set and add work, and a set passes no later invalidation', async () => {
    const members = Array.from({ length: 4 }, () => open({ url: redis.url, timeout: TIMEOUT }));
    const [claiming, setting, adding, racing] = await Promise.all(members);
    await Promise.all([claiming, setting, adding, racing].map((member) => member.ready()));
    stopClock();
    await sleep(TIMEOUT + 50);

    expect((await claiming.cache.claim(1, request())).lease?.granted).toBe(true);
    await setting.cache.set(2, write('set'));
    expect(await setting.valueOf(2)).toBe('set');
    expect(await adding.cache.add(3, write('added'))).toBe(true);
    await Promise.all([racing.cache.set(4, write('deleted')), racing.cache.delete(4)]);
    expect(await racing.valueOf(4)).toBeUndefined();
  });
});

describe.each([false, true])('under fake timers, with local: %s', (local) => {
  it('an application caches and invalidates', async () => {
    jest.useFakeTimers({ advanceTimers: true });
    const options = { url: redis.url, prefix: `fake-${local}`, timeout: '10s', local };
    const { users, cache, complaints } = await startApp(options);
    expect([await users.find(1), await users.find(1)]).toMatchObject([{ load: 1 }, { load: 1 }]);
    await cache.of(users, 'find').invalidate(1);
    expect(await users.find(1)).toMatchObject({ load: 2 });
    expect(complaints).toEqual([]);
  });
});
