import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from '@jest/globals';
import { memoryStore, type StoreRecipe } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { type RedisServer, startRedis } from './redis.js';

/** Starts a Redis for the file. Each call of a maker gives an empty store. */
export function useMemoryAndRedis(): [string, () => StoreRecipe][] {
  let redis: RedisServer;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.stop());
  return [
    ['memory', () => memoryStore()],
    ['Redis', () => redisStore({ url: redis.url, prefix: randomUUID(), timeout: 10_000 })],
  ];
}
