import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CacheModule, CacheService } from '../../../lib/index.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { eventually } from '../../support/redis.js';
import { afterTest } from './harness.js';

@Injectable()
class Users {
  loads = 0;

  @Cached()
  async find(id: number): Promise<{ id: number; load: number }> {
    return Promise.resolve({ id, load: ++this.loads });
  }
}

export async function startApp(options: Partial<RedisStoreOptions>) {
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

/** Keeps an application calling. The function returned expects no failure, and caching to resume. */
export async function keepCalling(options: Partial<RedisStoreOptions>) {
  const { users, caches } = await startApp(options);
  const stop = new AbortController();
  const failures: unknown[] = [];
  afterTest(() => stop.abort());
  const calling = (async () => {
    for (let id = 0; !stop.signal.aborted; id++) {
      await users.find(id % 32).catch((error: unknown) => failures.push(error));
      await sleep(5);
    }
  })();
  return async () => {
    await caches();
    stop.abort();
    await calling;
    expect(failures).toEqual([]);
  };
}
