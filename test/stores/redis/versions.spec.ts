import { execFile } from 'node:child_process';
import { copyFile, mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { createClient, createSentinel } from 'redis';
import { bundle } from '../../support/bundle.js';
import { eventually, type RedisServer, startRedis, startSentinel } from '../../support/redis.js';
import { afterTest, forTest, open, write } from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

/** Opens a store in a project whose `redis` has only these exports, or that has no `redis`. */
async function openInProject(exported?: string[]): Promise<string> {
  const project = await mkdtemp(join(tmpdir(), 'nestjs-cached-project-'));
  afterTest(() => rm(project, { recursive: true }));
  const [main, modules] = [join(project, 'main.mjs'), join(project, 'node_modules')];
  await mkdir(modules);
  await copyFile(await bundle('test/stores/redis/fixtures/open.ts'), main);
  await symlink(resolve('node_modules/msgpackr'), join(modules, 'msgpackr'), 'junction');
  if (exported) {
    const real = `require(${JSON.stringify(resolve('node_modules/redis'))})`;
    const lines = exported.map((name) => `exports.${name} = ${real}.${name};`);
    await mkdir(join(modules, 'redis'));
    await writeFile(join(modules, 'redis/index.js'), lines.join('\n'));
  }
  return (await promisify(execFile)(process.execPath, [main, redis.url])).stdout;
}

describe('the redis package', () => {
  it('is named with its install command when it is missing', async () => {
    expect(await openInProject()).toContain('Run "npm install redis"');
  });

  it('is refused with the exports of version 4', async () => {
    expect(await openInProject(['createClient', 'createCluster'])).toContain(
      'node-redis 5 or later',
    );
  });

  it('is accepted with the exports of version 5.0', async () => {
    expect(await openInProject(['createClient', 'createCluster', 'createSentinel'])).toBe('opened');
  });
});

describe("the application's client", () => {
  it('is refused without type mapping, as in version 4', async () => {
    const client = new Proxy(createClient(), {
      has: (target, name) => name !== 'withTypeMapping' && name in target,
    });
    await expect(open({ client })).rejects.toThrow('node-redis 5 or later');
  });

  it('keeps a local copy without duplicates, as the Sentinel client of version 5', async () => {
    const { name, sentinel, servers } = await forTest(startSentinel());
    const sentinelRootNodes = [{ host: '127.0.0.1', port: sentinel.port }];
    const client = await createSentinel({ name, sentinelRootNodes }).connect();
    afterTest(() => client.destroy());
    const member = await open({
      client: Object.assign(client, { duplicate: undefined }),
      prefix: 'shop',
      local: true,
    });
    const channels = () => servers[0].command('PUBSUB', 'CHANNELS', 'shop*');
    expect(await channels()).toEqual(['shop:{0}']);
    await member.settle(member.cache.set(1, write('value')));
    expect(await member.valueOf(1)).toBe('value');
    await member.store.close?.();
    await eventually(async () => expect(await channels()).toEqual([]));
    expect(await client.ping()).toBe('PONG');
  });
});
