import { randomUUID } from 'node:crypto';
import { it } from '@jest/globals';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { storeContract } from '../../../lib/testing/index.js';

/** Declares the contract's cases, each under a prefix of its own. */
export function keepsTheContract(options: () => Partial<RedisStoreOptions>): void {
  const recipe = () => redisStore({ prefix: randomUUID(), timeout: '20s', ...options() });
  for (const { name, run } of storeContract(recipe)) it(name, run);
}
