import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Injectable, type INestApplicationContext } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cached, CacheModule, CacheService } from '../../../lib/index.js';
import { keyvStore } from '../../../lib/stores/keyv/index.js';
import { until } from '../../../lib/testing/store-contract/peer.js';
import { Memcached } from '../../support/memcached.js';

class User {
  readonly joined = new Date(0);
  constructor(readonly id: number) {}
}

@Injectable()
class Users {
  loads = 0;

  @Cached({ tags: (id: number) => [`user:${id}`] })
  async find(id: number): Promise<User> {
    this.loads++;
    return Promise.resolve(new User(id));
  }

  @Cached()
  count() {
    return Promise.resolve(++this.loads);
  }
}

describe('applications on memcached', () => {
  const apps: INestApplicationContext[] = [];
  let server: Memcached;
  beforeAll(async () => void (server = await Memcached.start()));
  afterAll(async () => {
    for (const app of apps) await app.close();
    await server.stop();
  });

  async function start(namespace: string, timeout: number) {
    const warnings: unknown[] = [];
    const store = keyvStore(server.keyv(namespace), { timeout });
    const imports = [CacheModule.forRoot({ store, classes: [User] })];
    const app = await Test.createTestingModule({ imports, providers: [Users] })
      .setLogger({ log() {}, error() {}, warn: (text) => warnings.push(text) })
      .compile();
    apps.push(await app.init());
    return { users: app.get(Users), cache: app.get(CacheService), warnings };
  }

  it('share entries, with their classes, and invalidations', async () => {
    const [one, two] = [await start('shared', 10_000), await start('shared', 10_000)];
    await one.users.find(1);
    expect(await two.users.find(1)).toStrictEqual(new User(1));
    expect([one.users.loads, two.users.loads]).toEqual([1, 0]);
    await two.cache.invalidateTags('user:1');
    await one.users.find(1);
    expect(one.users.loads).toBe(2);
  });

  it('store the first call of a method that turns out to return a promise', async () => {
    const { users } = await start('first call', 10_000);
    expect([await users.count(), await users.count()]).toEqual([1, 1]);
  });

  it('go to the method while it is frozen, with one warning, and cache again after', async () => {
    const { users, warnings } = await start('frozen', 200);
    await users.find(0);
    server.process.kill('SIGSTOP');
    for (let id = 1; id <= 200; id++) expect((await users.find(id)).id).toBe(id);
    expect(warnings).toEqual([expect.stringContaining('is unavailable')]);
    server.process.kill('SIGCONT');
    await until('a call is a hit', async () => {
      const before = users.loads;
      await users.find(1);
      return users.loads === before;
    });
  });
});
