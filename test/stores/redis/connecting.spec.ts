import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { createClient, createClientPool } from 'redis';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { freePort, startRedis } from '../../support/redis.js';
import { afterTest, forTest, open, write } from './harness.js';

describe('the connection', () => {
  it('logs in with a user name, a password and a database, from the URL or beside it', async () => {
    const redis = await forTest(startRedis(['--requirepass', 'admin']));
    await redis.command('ACL', 'SETUSER', 'app', 'on', '>p@ss/%', '~*', '&*', '+@all');
    const inUrl = await open({ url: `${redis.url.replace('//', '//app:p%40ss%2F%25@')}/3` });
    const beside = await open({ url: redis.url, username: 'app', password: 'p@ss/%', database: 3 });
    await inUrl.cache.set(1, write('value'));
    expect(await beside.valueOf(1)).toBe('value');
    expect(await redis.command('INFO', 'keyspace')).toMatch(/Keyspace\s+db3:/);
  });

  it('works for a user who may touch only the prefix, and run nothing dangerous', async () => {
    const redis = await forTest(startRedis());
    await redis.command(
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>pw',
      '~shop:*',
      '&shop:*',
      '+@all',
      '-@dangerous',
    );
    const member = await open({
      url: redis.url,
      prefix: 'shop',
      username: 'app',
      password: 'pw',
      local: true,
    });
    await member.cache.set(1, write('value'));
    expect(await member.valueOf(1)).toBe('value');
    expect(member.warnings).toContainEqual(expect.stringContaining('may not run INFO'));
  });

  it('says that a password is missing', async () => {
    const redis = await forTest(startRedis(['--requirepass', 'admin']));
    const { store } = await open({ url: redis.url });
    await expect(store.ping?.()).rejects.toThrow('requires a password');
  });

  it('speaks TLS to a server that it trusts, and to no other', async () => {
    const directory = mkdtempSync(join(tmpdir(), 'nestjs-cached-tls-'));
    afterTest(() => rmSync(directory, { recursive: true }));
    const [key, cert] = ['key.pem', 'cert.pem'].map((name) => join(directory, name));
    const subject = '-subj /CN=test -addext subjectAltName=IP:127.0.0.1';
    const request = `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 ${subject}`;
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], {
      stdio: 'pipe',
    });
    const port = String(await freePort());
    const files = ['--tls-key-file', key, '--tls-cert-file', cert];
    await forTest(startRedis(['--tls-port', port, '--tls-auth-clients', 'no', ...files]));

    const url = `rediss://127.0.0.1:${port}`;
    const trusting = await open({ url, tls: { ca: readFileSync(cert) } });
    await trusting.cache.set(1, write('value'));
    expect(await trusting.valueOf(1)).toBe('value');
    await expect((await open({ url })).store.ping?.()).rejects.toThrow(/self.signed/);
  });

  it("queues nothing on the application's client while it is offline, and leaves no listener", async () => {
    const client = createClient({ url: (await forTest(startRedis())).url });
    const listeners = client.eventNames();
    const member = await open({ client, timeout: 100 });
    await expect(member.cache.set(1, write('never sent'))).rejects.toThrow('offline');
    await client.connect();
    afterTest(() => client.destroy());
    expect(await member.valueOf(1)).toBeUndefined();
    await member.store.close?.();
    expect(client.eventNames()).toEqual(listeners);
  });
});

describe('the options', () => {
  const url = 'redis://:hunter2@127.0.0.1';
  const valid = { url, prefix: 'shop' };
  const client = createClient();

  it.each<[unknown, string]>([
    [undefined, '"prefix" is required'],
    [url, 'takes an object'],
    [{ url }, '"prefix" is required'],
    [{ ...valid, prefix: '' }, '"prefix" must be a string'],
    [{ prefix: 'shop', url: undefined }, 'exactly one of'],
    [{ ...valid, cluster: [url] }, 'Got "url" and "cluster"'],
    [{ ...valid, url: 'http://:hunter2@127.0.0.1' }, '"url" must be a URL'],
    [{ ...valid, url: 'redis://:hunter2#@127.0.0.1' }, 'URL-encoded'],
    [{ prefix: 'shop', cluster: url }, '"cluster" must be a list'],
    [{ prefix: 'shop', cluster: [url], database: 1 }, 'no "database"'],
    [{ prefix: 'shop', sentinel: url }, '"sentinel" must be'],
    [{ prefix: 'shop', sentinel: { nodes: [url] } }, 'needs both'],
    [{ prefix: 'shop', client: url }, 'a node-redis or ioredis client'],
    [{ prefix: 'shop', client: createClientPool() }, 'not a pool'],
    [{ prefix: 'shop', client, password: 'hunter2' }, 'on the client itself'],
    [{ ...valid, timeout: 0 }, '"timeout" must be above zero'],
    [{ ...valid, local: { max: 0 } }, '"max" must be'],
    [{ ...valid, local: 'yes' }, '"local"'],
    [{ ...valid, compress: 1 }, '"compress"'],
    [{ ...valid, keyPrefix: 'a' }, '"keyPrefix" is not an option'],
  ])('are refused without showing a password (case %#)', (options, message) => {
    const create = () => redisStore(options as RedisStoreOptions);
    expect(create).toThrow(TypeError);
    expect(create).toThrow(message);
    expect(create).not.toThrow('hunter2');
  });

  it('do not show in the recipe', () => {
    expect(inspect(redisStore(valid), { depth: null })).not.toContain('hunter2');
  });
});
