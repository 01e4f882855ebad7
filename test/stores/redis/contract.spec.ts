import { afterAll, beforeAll, describe } from '@jest/globals';
import { Redis } from 'ioredis';
import { type RedisServer, startRedis } from '../../support/redis.js';
import { keepsTheContract } from './contract.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

describe('a single Redis', () => keepsTheContract(() => ({ url: redis.url })));

describe('with local copies', () => keepsTheContract(() => ({ url: redis.url, local: true })));

describe("through the application's ioredis client, with a key prefix", () => {
  let client: Redis;
  beforeAll(() => void (client = new Redis(redis.url, { keyPrefix: 'app:' })));
  afterAll(() => client.disconnect());
  keepsTheContract(() => ({ client }));
});
