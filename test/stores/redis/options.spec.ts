import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { startRedis } from '../../support/redis.js';
import { startApp } from './app.js';
import { forTest, open, write } from './harness.js';

describe('options as people type them', () => {
  it('all reach the same Redis', async () => {
    const { url, port } = await forTest(startRedis());
    const host = '127.0.0.1';
    await (await open({ url })).cache.set(1, write('value'));
    for (const options of [
      { host, port },
      { host, port: String(port), database: '0', tls: false, url: undefined },
      { url, tls: 'false', local: 'true', compress: 'false', keepOnRestart: 'false' },
      { url, local: { max: '100' }, timeout: '1h30m' },
      { url: url.replace('redis', 'valkey') },
      { url: `${url}?family=0` },
      { url: `redis://localhost:${port}/0?family=4` },
      { url: `"${url}"` },
      { url: ` '${url}'\n` },
    ]) {
      const member = await open(options as Partial<RedisStoreOptions>);
      expect([options, await member.valueOf(1), member.warnings]).toEqual([options, 'value', []]);
      await member.store.close?.();
    }
  });

  it.each<[object, string]>([
    [{ url: undefined }, '"url" is undefined. Is its environment variable set?'],
    [{ host: undefined, port: '6379' }, '"host" is undefined. Is its environment variable set?'],
    [{ url: '' }, 'is empty. Check that its environment variable is set'],
    [{ url: 'redis://:hunter2@undefined:undefined' }, 'has "undefined" for its host or port'],
    [{ url: 'localhost:6379' }, 'has no scheme'],
    [{ url: 'app:hunter2@localhost' }, 'has no scheme'],
    [{ url: 'redis://:hunter2#x@localhost' }, 'in its password'],
    [{ url: 'redis://app:12/hunter2@localhost' }, 'in its password'],
    [{ cluster: ['redis://:hunter2?@localhost'] }, '"cluster"[0] has "#", "/" or "?"'],
    [{ url: 'redis://:hunter2@localhost:port' }, 'no valid host and port'],
    [{ url: 'redis://localhost/hunter2' }, "not a database's number"],
    [{ url: 'redis://localhost?password=hunter2' }, 'may have no query but'],
    [{ host: 'redis://:hunter2@localhost' }, '"host" must be a name or an IP address alone'],
    [{ host: 'localhost', port: NaN }, '"port" must be a whole number'],
    [{ url: 'redis://localhost', port: 6380 }, '"port" goes with "host"'],
    [{ url: 'rediss://:hunter2@localhost', tls: false }, '"tls" is false, but'],
    [{ host: 'localhost', timeout: '30d' }, "under 24 days. Got '30d'"],
  ])('name their own cause, and no password: %j', (options, message) => {
    const create = () => redisStore({ prefix: 'shop', ...options });
    expect(create).toThrow(message);
    expect(create).not.toThrow('hunter2');
  });

  it.each(['rediss://', 'tls: true'])('say that a server has no TLS, for %s', async (form) => {
    const { url, port } = await forTest(startRedis());
    const server =
      form === 'rediss://'
        ? { url: url.replace('redis', 'rediss') }
        : { host: '127.0.0.1', port, tls: true };
    const { cache } = await startApp({ ...server, timeout: '10s' });
    expect(JSON.stringify(await cache.health())).toContain('does not speak TLS');
  });

  it('warn of a secret that is undefined, and cache without it', async () => {
    const { url } = await forTest(startRedis());
    const { complaints, caches } = await startApp({ url, secret: undefined, timeout: '10s' });
    await caches();
    const warn = (message: string) => void complaints.push(message);
    const recipe = keyvStore(new Keyv(), { secret: undefined });
    await (await recipe.open({ name: 'other', classes: [], codecs: [], warn })).close?.();
    const warning = expect.stringContaining(
      '"secret" is undefined. Is its environment variable set?',
    );
    expect(complaints).toEqual([warning, warning]);
  });
});
