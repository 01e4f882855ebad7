import 'reflect-metadata';
import { describe, expect, it } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CacheModule, CacheService, CacheUnavailableError } from '../../../lib/index.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { eventually, startRedis } from '../../support/redis.js';
import { afterTest, forTest } from './harness.js';

@Injectable()
class Users {
  loads = 0;

  @Cached()
  async find(id: number): Promise<{ id: number; load: number }> {
    return Promise.resolve({ id, load: ++this.loads });
  }
}

async function start(options: Partial<RedisStoreOptions>) {
  const store = redisStore({ prefix: 'shop', ...options });
  @Module({ imports: [CacheModule.forRoot({ store })], providers: [Users] })
  class App {}

  const complaints: string[] = [];
  const complain = (message: string) => void complaints.push(message);
  const logger = { log() {}, warn: complain, error: complain };
  const app = await NestFactory.createApplicationContext(App, { logger });
  afterTest(() => app.close());
  const users = app.get(Users);
  const caches = () =>
    eventually(async () => expect(await users.find(1)).toEqual(await users.find(1)));
  return { users, cache: app.get(CacheService), complaints, caches };
}

describe('an application on Redis', () => {
  it('starts without it, says so once, and begins caching when it appears', async () => {
    const redis = await forTest(startRedis());
    await redis.kill();
    const { users, complaints, caches } = await start({ url: redis.url, timeout: '10s' });
    for (let load = 1; load <= 10; load++) expect(await users.find(1)).toEqual({ id: 1, load });
    await redis.start();
    await caches();
    expect(complaints).toEqual([expect.stringContaining('ECONNREFUSED')]);
  });

  it('stops waiting for a frozen Redis, and applies what it could not invalidate', async () => {
    const redis = await forTest(startRedis());
    const { users, cache, caches } = await start({ url: redis.url });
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
    const { users, complaints } = await start({ url, timeout: '10s' });
    expect((await users.find(1)).id).toBe(1);
    expect(complaints).toEqual([expect.stringContaining('wrong password')]);
    expect(complaints.join()).not.toContain('mistaken');
  });
});
