import { describe, expect, it } from '@jest/globals';
import { CacheUnavailableError } from '../../../lib/index.js';
import { startRedis } from '../../support/redis.js';
import { startApp } from './app.js';
import { forTest } from './harness.js';

describe('an application on Redis', () => {
  it('starts without it, says so once, and begins caching when it appears', async () => {
    const redis = await forTest(startRedis());
    await redis.kill();
    const { users, complaints, caches } = await startApp({ url: redis.url, timeout: '10s' });
    for (let load = 1; load <= 10; load++) expect(await users.find(1)).toEqual({ id: 1, load });
    await redis.start();
    await caches();
    expect(complaints).toEqual([expect.stringContaining('ECONNREFUSED')]);
  });

  it('stops waiting for a frozen Redis, and applies what it could not invalidate', async () => {
    const redis = await forTest(startRedis());
    const { users, cache, caches } = await startApp({ url: redis.url });
    await caches();
    const old = await users.find(1);
    redis.freeze();
    // Paying the deadline each time would take far longer than a test may.
    for (let id = 0; id < 200; id++) expect((await users.find(id)).id).toBe(id);
    await expect(cache.of(users, 'find').invalidate(1)).rejects.toThrow(CacheUnavailableError);
    redis.resume();
    await caches();
    expect(await users.find(1)).not.toEqual(old);
  });

  it('reports a wrong password, and does not show it', async () => {
    const redis = await forTest(startRedis(['--requirepass', 'right']));
    const url = redis.url.replace('//', '//:mistaken@');
    const { users, complaints } = await startApp({ url, timeout: '10s' });
    expect((await users.find(1)).id).toBe(1);
    expect(complaints).toEqual([expect.stringContaining('wrong password')]);
    expect(complaints.join()).not.toContain('mistaken');
  });
});
