import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import Keyv from 'keyv';
import { memoryStore, type StoreRecipe } from '../../lib/index.js';
import { fileStore } from '../../lib/stores/file/index.js';
import { keyvStore } from '../../lib/stores/keyv/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { race } from '../support/race-model.js';
import { type RedisGroup, type RedisServer, startCluster, startRedis } from '../support/redis.js';

const { start } = useApps();
const directory = useDirectories();
const SEEDS = Number(process.env.RACE_SEEDS ?? 1);
const timeout = 20_000;

let redis: RedisServer;
let cluster: RedisGroup;
beforeAll(async () => {
  [redis, cluster] = await Promise.all([startRedis(), startCluster()]);
});
afterAll(() => Promise.all([redis.stop(), cluster.stop()]));

function on(store: StoreRecipe, members: number, wait: (ms: number) => Promise<unknown> = sleep) {
  return {
    start: (providers) => start(providers, { store, cascade: true }),
    members,
    wait,
  } satisfies Parameters<typeof race>[0];
}

function inMemory(store: StoreRecipe) {
  jest.useFakeTimers();
  return on(store, 1, (ms) => jest.advanceTimersByTimeAsync(ms));
}

describe('no call gets a value older than an invalidation that was awaited', () => {
  it.each([
    ['in memory', 6000, () => inMemory(memoryStore())],
    [
      'on Redis, in three applications',
      800,
      () => on(redisStore({ url: redis.url, prefix: randomUUID(), timeout }), 3),
    ],
    [
      'with local copies',
      800,
      () => on(redisStore({ url: redis.url, prefix: randomUUID(), timeout, local: true }), 3),
    ],
    [
      'on a Cluster',
      400,
      () =>
        on(redisStore({ cluster: cluster.urls, prefix: randomUUID(), timeout, local: true }), 2),
    ],
    [
      'on disk, in two applications',
      300,
      () => on(fileStore({ directory: directory(), timeout }), 2),
    ],
    ['on Keyv', 500, () => on(keyvStore(new Keyv(), { timeout }), 1)],
  ])(
    '%s',
    async (_name, steps, world) => {
      // Real time decides which calls overlap, so one short run may lack a kind of call.
      const missing = new Set(['hits', 'shared', 'failures'] as const);
      for (let seed = 1; seed <= SEEDS + (missing.size > 0 ? 3 : 0); seed++) {
        const run = await race(world(), seed, steps);
        expect({ seed, breaches: run.breaches }).toEqual({ seed, breaches: [] });
        for (const kind of missing) if (run[kind] > 0) missing.delete(kind);
      }
      expect([...missing]).toEqual([]);
    },
    60_000 * SEEDS,
  );

  it('is seen to fail on a store whose commit does not check the lease', async () => {
    const careless: StoreRecipe = {
      async open(context) {
        const store = await memoryStore().open(context);
        const open = store.cache.bind(store);
        store.cache = (spec) => {
          const cache = open(spec);
          cache.commit = (key, write) => (void cache.set(key, write), true);
          return cache;
        };
        return store;
      },
    };
    const { breaches } = await race(inMemory(careless), 1, 500);
    expect(breaches).toContainEqual(expect.stringMatching(/gave \d+ after \d+/));
  });
});
