import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import * as official from '@nestjs/cache-manager';
import { CACHE_MANAGER, CacheKey, CacheTTL } from '@nestjs/cache-manager';
import {
  Controller,
  type ExecutionContext,
  Get,
  type NestInterceptor,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import type { Cache } from 'cache-manager';
import { Keyv } from 'keyv';
import { CacheInterceptor, type CacheModuleOptions, type RouteRequest } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { until, useServers } from '../http/harness.js';
import { type RedisServer, startRedis } from '../support/redis.js';

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis.stop());

const { serve, logs } = useServers('Express');

const requestOf = (context: ExecutionContext) => context.switchToHttp().getRequest<RouteRequest>();

/** A controller as it is written for the official package. Only the interceptor differs. */
function shop(interceptor: Type<NestInterceptor>, path = '') {
  let runs = 0;
  @Controller(path)
  @UseInterceptors(interceptor)
  @CacheTTL(500_000)
  class Shop {
    @Get('products') products() {
      return { run: ++runs };
    }
    @Get('brands') @CacheKey('brands') @CacheTTL(0) brands() {
      return { run: ++runs };
    }
    @Get('offers')
    @CacheKey((context) => requestOf(context).query.city)
    @CacheTTL(async (context) => Number(requestOf(context).query.ttl))
    offers() {
      return { run: ++runs };
    }
  }
  return Shop;
}

describe('a controller that changes only the import of its interceptor', () => {
  it('answers as before', async () => {
    const before = await serve(shop(official.CacheInterceptor), {
      ...{ interceptors: [], options: false },
      imports: [official.CacheModule.register()],
    });
    const after = await serve(shop(CacheInterceptor), { interceptors: [] });
    const paths = [
      '/products',
      '/products',
      '/products?page=2',
      '/brands?a',
      '/brands?b',
      '/offers',
      '/offers',
    ];
    paths.push(
      ...['Oslo&ttl=90000', 'Oslo&ttl=80000', 'Rome&ttl=90000'].map(
        (query) => `/offers?city=${query}`,
      ),
    );
    for (const path of paths) {
      expect([path, (await after.get(path)).text]).toEqual([path, (await before.get(path)).text]);
    }
  });

  it('keeps its TTLs, with 0 for no expiry', async () => {
    const { get } = await serve(shop(CacheInterceptor), { interceptors: [] });
    const statuses = [];
    for (const path of ['/products', '/brands', '/offers?city=Oslo&ttl=900000']) {
      await get(path);
      statuses.push((await get(path)).headers['cache-status']);
    }
    expect(statuses).toEqual(
      [/ttl=4\d\d$/, /hit$/, /ttl=8\d\d$/].map((pattern) => expect.stringMatching(pattern)),
    );
  });

  it('is told once that its @CacheKey is now a tag', async () => {
    const { get, cache } = await serve(shop(CacheInterceptor), { interceptors: [] });
    await get('/brands');
    await get('/offers');
    await cache.invalidateTags('brands');
    expect((await get('/brands')).cache).toBe('MISS');
    expect(logs.warn).toEqual([expect.stringContaining('invalidateTags')]);
  });
});

describe('a subclass written for the official interceptor', () => {
  class ByTenant extends CacheInterceptor {
    protected override trackBy(context: ExecutionContext) {
      const request = requestOf(context);
      const tenant = request.headers['x-tenant'];
      return tenant && `${tenant} ${this.httpAdapterHost.httpAdapter.getRequestUrl(request)}`;
    }
    protected override isRequestCacheable(context: ExecutionContext) {
      return !requestOf(context).query.live && super.isRequestCacheable(context);
    }
  }

  it.each([
    ['alone', []],
    ['inside a global CacheInterceptor', [CacheInterceptor]],
  ])('has its trackBy and isRequestCacheable honoured, %s', async (_, interceptors) => {
    const { get } = await serve(shop(ByTenant), { interceptors });
    const seen = [];
    for (const tenant of ['a', 'b', 'a', ''])
      seen.push((await get('/products', { 'X-Tenant': tenant })).cache);
    seen.push((await get('/products?live=1', { 'X-Tenant': 'a' })).cache);
    expect(seen).toEqual(['MISS', 'MISS', 'HIT', 'BYPASS', 'BYPASS']);
  });

  it('is told that allowedMethods has no effect', async () => {
    class Posts extends CacheInterceptor {
      allowedMethods = ['GET', 'POST'];
    }
    await (await serve(shop(Posts), { interceptors: [] })).get('/products');
    expect(logs.warn).toEqual([expect.stringMatching(/Posts has "allowedMethods"/)]);
  });
});

describe('both packages in one application', () => {
  it('keep to their own entries on one Redis', async () => {
    const stores = [new Keyv({ store: new KeyvRedis(redis.url) })];
    const { get, app, cache } = await serve(
      [shop(official.CacheInterceptor, 'old'), shop(CacheInterceptor, 'new')],
      {
        interceptors: [],
        imports: [official.CacheModule.register({ stores })],
        options: { store: redisStore({ url: redis.url, prefix: 'shop', timeout: 10_000 }) },
      },
    );
    const manager = app.get<Cache>(CACHE_MANAGER);
    const fill = async () => {
      await Promise.all([
        manager.set('k', 'theirs'),
        cache.set('k', 'ours', 500_000),
        get('/old/brands'),
        get('/new/brands'),
      ]);
      await until(() => manager.get('brands'));
    };
    const state = async () => [
      ...[await manager.get('k'), (await get('/old/brands')).cache],
      ...[await cache.get('k'), (await get('/new/brands')).cache],
    ];

    await fill();
    expect(await state()).toEqual(['theirs', 'HIT', 'ours', 'HIT']);
    await cache.clear();
    expect(await state()).toEqual(['theirs', 'HIT', undefined, 'MISS']);
    await fill();
    await manager.clear();
    expect(await state()).toEqual([undefined, 'MISS', 'ours', 'HIT']);
  });
});

describe('habits from the official package', () => {
  it('a bare TTL is milliseconds, and a bare 0 gets a warning', async () => {
    const { cache } = await serve([]);
    await cache.set('k', 1, 500_000);
    expect((await cache.inspect('k'))?.ttl).toBeGreaterThan(400_000);
    await cache.set('k', 1, 0);
    expect(logs.warn).toEqual([expect.stringContaining('Infinity')]);
  });

  it.each([{ store: new Keyv() }, { stores: [new Keyv()] }])(
    'a Keyv as a store points to keyvStore',
    async (options) => {
      await expect(
        serve([], { options: options as unknown as CacheModuleOptions }),
      ).rejects.toThrow('keyvStore(keyv)');
    },
  );
});
