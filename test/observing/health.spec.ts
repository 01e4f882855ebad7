import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Query } from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { Test } from '@nestjs/testing';
import { CacheModule, CacheService } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { useApps } from '../support/cached-app.js';
import { eventually, type RedisServer, startRedis } from '../support/redis.js';

@Controller('health')
class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly cache: CacheService,
  ) {}

  @Get()
  @HealthCheck()
  check(@Query('required') required?: string) {
    return this.health.check([() => this.cache.health({ required: required === 'true' })]);
  }
}

useApps();
let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

describe('health in a Terminus check', () => {
  it('is up, then degraded or down as asked while Redis is away, then up again', async () => {
    const store = redisStore({ url: redis.url, prefix: 'health' });
    const module = await Test.createTestingModule({
      imports: [CacheModule.forRoot({ store }), TerminusModule.forRoot({ logger: false })],
      controllers: [HealthController],
    }).compile();
    const app = module.createNestApplication();
    await app.listen(0, '127.0.0.1');
    const check = async (query = '') => {
      const response = await fetch(`${await app.getUrl()}/health${query}`);
      return [response.status, await response.json()];
    };
    const memory = { kind: 'memory', status: 'up' };
    const up = { status: 'up', stores: { default: { kind: 'redis', status: 'up' }, memory } };
    const stores = {
      default: { kind: 'redis', status: 'down', error: expect.any(String) },
      memory,
    };
    const isUp = async () =>
      expect(await check()).toMatchObject([200, { status: 'ok', info: { cache: up } }]);

    try {
      await eventually(isUp);
      const cache = app.get(CacheService);
      const events = new Set<string>();
      cache.events.subscribe(({ type }) => events.add(type));

      await redis.kill();
      expect(await check()).toMatchObject([
        200,
        { status: 'degraded', info: { cache: { status: 'degraded', stores } } },
      ]);
      expect(await check('?required=true')).toMatchObject([
        503,
        { status: 'error', error: { cache: { status: 'down', stores } } },
      ]);
      await cache.get('key');
      expect(cache.stats().storeErrors).toBe(1);

      await redis.start();
      await eventually(isUp);
      expect([...events]).toEqual(['store-error', 'store-down', 'miss', 'store-up']);
    } finally {
      await app.close();
    }
  });
});
