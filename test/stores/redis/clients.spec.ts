import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Injectable, Module, type OnModuleInit } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import * as ioredis6 from 'ioredis';
import * as ioredis5 from 'ioredis5';
import * as iovalkey from 'iovalkey';
import { createClient } from 'redis';
import { CacheModule, CacheService } from '../../../lib/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';
import {
  eventually,
  type RedisGroup,
  type RedisServer,
  startCluster,
  startRedis,
} from '../../support/redis.js';
import { afterTest, load, open, write } from './harness.js';

let redis: RedisServer;
let cluster: RedisGroup;
beforeAll(async () => void ([redis, cluster] = await Promise.all([startRedis(), startCluster()])));
afterAll(() => Promise.all([redis.stop(), cluster.stop()]));

const ids = Array.from({ length: 40 }, (_, id) => id);

/** Starts an application that connects its client in `onModuleInit`. */
async function startsInSilence(client: { connect(): Promise<unknown> }, timeout: string) {
  @Injectable()
  class Connector implements OnModuleInit {
    onModuleInit = () => client.connect();
  }
  const store = redisStore({ client, prefix: randomUUID(), timeout });
  @Module({ imports: [CacheModule.forRoot({ store })], providers: [Connector] })
  class App {}
  const complaints: unknown[] = [];
  const complain = (message: unknown) => void complaints.push(message);
  const logger = { log() {}, warn: complain, error: complain };
  const app = await NestFactory.createApplicationContext(App, { logger, abortOnError: false });
  afterTest(() => app.close());

  await app.get(CacheService).set('key', 'value');
  expect(await app.get(CacheService).get('key')).toBe('value');
  expect(complaints).toEqual([]);
}

it('lets the application connect a node-redis client in onModuleInit', async () => {
  const client = createClient({ url: redis.url });
  afterTest(() => client.destroy());
  await startsInSilence(client, '2s');
});

describe.each([
  ['ioredis 5', ioredis5],
  ['ioredis 6', ioredis6],
  ['iovalkey', iovalkey],
])('a client of %s', (_, library) => {
  const { Redis, Cluster } = library as typeof ioredis6;

  function create(topology: string, options: { enableAutoPipelining?: true; lazyConnect?: true }) {
    const nodes = cluster.servers.map(({ port }) => ({ host: '127.0.0.1', port }));
    const client =
      topology === 'Cluster' ? new Cluster(nodes, options) : new Redis(redis.url, options);
    afterTest(() => client.disconnect());
    return client;
  }

  describe.each(['single Redis', 'Cluster'])('on a %s', (topology) => {
    it('loads, hits and invalidates with enableAutoPipelining', async () => {
      const client = create(topology, { enableAutoPipelining: true });
      const [writer, reader] = [await open({ client }), await open({ client, local: true })];
      const values = () => Promise.all(ids.map((id) => writer.valueOf(id)));
      await Promise.all(ids.map((id) => load(writer.cache, id, write(id, { tags: ['all'] }))));
      expect([await values(), await values()]).toEqual([ids, ids]);
      expect(await reader.valueOf(1)).toBe(1);

      await writer.settle(writer.store.invalidateTags(['all']));
      expect(await values()).toEqual(ids.map(() => undefined));
      expect(await reader.valueOf(1)).toBeUndefined();
    });

    it('lets the application connect it in onModuleInit, with lazyConnect', async () => {
      await startsInSilence(create(topology, { lazyConnect: true }), '10s');
    });
  });

  it('caches with lazyConnect though nobody connects it, and leaves no connection', async () => {
    const client = new Redis(redis.url, {
      lazyConnect: true,
      connectionName: 'lazy',
      keyPrefix: 'app:',
    });
    const member = await open({ client });
    await member.cache.set(1, write('value'));
    expect(await member.valueOf(1)).toBe('value');
    expect(client.status).toBe('wait');
    await member.store.close?.();
    await eventually(async () =>
      expect(await redis.command('CLIENT', 'LIST')).not.toContain('name=lazy'),
    );
  });
});
