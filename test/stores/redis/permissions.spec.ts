import { describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { eventually, startRedis } from '../../support/redis.js';
import { startApp } from './app.js';
import { afterTest, forTest } from './harness.js';

async function redisDenying(...rules: string[]) {
  const redis = await forTest(startRedis());
  await redis.command('ACL', 'SETUSER', 'app', 'on', '>pw', '~*', '&*', '+@all', ...rules);
  return { redis, url: redis.url.replace('//', '//app:pw@') };
}

describe('a command that the user may not run', () => {
  it.each([
    ['UNLINK', '-unlink'],
    ['SUBSCRIBE', '-subscribe'],
    ['SUBSCRIBE', 'resetchannels'],
  ])('is named as %s in one warning and in health(), under %s', async (command, rule) => {
    const { url } = await redisDenying(rule);
    const { users, cache, complaints } = await startApp({ url, local: true, timeout: '10s' });
    await eventually(async () => {
      await users.find(1);
      expect(complaints).toEqual([expect.stringContaining(`may not run ${command}`)]);
    });
    const { loads } = users;
    await users.find(1);
    expect(users.loads).toBe(loads);
    expect((await cache.health()).cache.stores.default).toEqual({
      kind: 'redis',
      status: 'up',
      warnings: complaints,
    });
  });

  it("is named when the application's ioredis client may not subscribe", async () => {
    const client = new Redis((await redisDenying('-subscribe')).url);
    afterTest(() => client.disconnect());
    const { complaints } = await startApp({ client, local: true, timeout: '10s' });
    expect(complaints).toEqual([expect.stringContaining('may not run SUBSCRIBE')]);
  });

  it("keeps its name in the script's error, which Redis gives from 7.2 on", async () => {
    const { redis, url } = await redisDenying();
    const { cache, complaints } = await startApp({ url, timeout: '10s' });
    await cache.set('key', 'value');
    await redis.command('ACL', 'SETUSER', 'app', '-hset');
    const isNamed = !/redis_version:(6|7\.0)\./.test(await redis.command('INFO', 'server'));
    const reason = isNamed ? "run the 'hset' command" : "can't run this command";

    await expect(cache.invalidateTags('tag')).rejects.toThrow(reason);
    expect(complaints).toEqual([expect.stringContaining(reason)]);
    expect(complaints[0]).not.toContain('user_script');
    expect(JSON.stringify(await cache.health())).toContain(reason);
  });
});
