import { describe, expect, it } from '@jest/globals';
import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Post,
  Res,
  Scope,
  UseInterceptors,
} from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { map, type Observable } from 'rxjs';
import { Cached, CacheInterceptor, CacheResponse, NoCache } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { type Answer, type Setup, useServers } from './harness.js';
import { probe } from './probe.js';

const [, [, redis]] = useMemoryAndRedis();
const { serve, logs } = useServers('Express');

async function twice(get: (path: string) => Promise<Answer>, path = '/') {
  return [(await get(path)).cache, (await get(path)).cache].join();
}

describe('CacheInterceptor', () => {
  it.each<[string, Setup]>([
    ['as APP_INTERCEPTOR', {}],
    [
      'from app.get',
      {
        interceptors: [],
        providers: [CacheInterceptor],
        prepare: (app) => app.useGlobalInterceptors(app.get(CacheInterceptor)),
      },
    ],
    [
      'from new',
      { interceptors: [], prepare: (app) => app.useGlobalInterceptors(new CacheInterceptor()) },
    ],
    ['as a subclass', { interceptors: [class Mine extends CacheInterceptor {}] }],
  ])('caches %s, for each of two applications apart', async (_, setup) => {
    const route = probe();
    for (const { get } of [await serve(route, setup), await serve(route, setup)]) {
      expect(await twice(get)).toBe('MISS,HIT');
    }
  });

  it('acts once when it is applied three times, to a request-scoped controller', async () => {
    @Controller({ scope: Scope.REQUEST })
    @UseInterceptors(CacheInterceptor)
    class Thrice {
      @Get() @CacheResponse() read() {}
    }
    const { get, cache } = await serve(Thrice);
    expect(await twice(get)).toBe('MISS,HIT');
    expect(cache.stats()).toMatchObject({ hits: 1, misses: 1, loads: 1 });
  });

  it('gives the value to a subclass that works on it', async () => {
    class Wrapping extends CacheInterceptor {
      override async intercept(
        context: ExecutionContext,
        next: CallHandler,
      ): Promise<Observable<unknown>> {
        return (await super.intercept(context, next)).pipe(map((data) => ({ data })));
      }
    }
    const { get } = await serve(probe({}), { interceptors: [Wrapping] });
    await get();
    expect(await get()).toMatchObject({ cache: 'HIT', text: '{"data":{"run":1}}' });
  });

  it('passes through with one warning when there is no CacheModule', async () => {
    const route = probe();
    const { get } = await serve(route, { options: false });
    expect([await twice(get), route.runs]).toEqual([',', 2]);
    expect(logs.warn).toEqual([expect.stringContaining('CacheModule.forRoot()')]);
  });

  it('is not misled by useMocker', async () => {
    const module = await Test.createTestingModule({ controllers: [probe({})] })
      .useMocker(() => ({}))
      .compile();
    const app = await module.createNestApplication(new ExpressAdapter()).listen(0, '127.0.0.1');
    const response = await fetch(`http://127.0.0.1:${app.address().port}`);
    expect(await response.json()).toEqual({ run: 1 });
    app.close();
  });

  it('shares responses and their Vary between processes on one Redis', async () => {
    const store = redis();
    const route = probe(
      undefined,
      ({ headers }, response) => (response.header('Vary', 'Sec-Unit'), headers['sec-unit']),
    );
    const [one, other] = [
      await serve(route, { options: { store } }),
      await serve(route, { options: { store } }),
    ];
    const seen = [];
    for (const [{ get }, unit] of [
      [one, 'km'],
      [other, 'mi'],
      [other, 'km'],
      [one, 'mi'],
    ] as const) {
      const { text, cache } = await get('/', { 'Sec-Unit': unit });
      seen.push(`${text} ${cache}`);
    }
    expect(seen).toEqual(['km MISS', 'mi MISS', 'km HIT', 'mi HIT']);
    await one.call('PUT', '/');
    expect((await other.get('/', { 'Sec-Unit': 'mi' })).cache).toBe('MISS');
  });
});

describe('@CacheResponse and @NoCache', () => {
  it("put a handler's say over its controller's", async () => {
    @Controller('on')
    @CacheResponse({ sameForAllUsers: true, cacheControl: 'max-age=1' })
    class On {
      @Get('off') @NoCache() off() {}
      @Get('mine') @CacheResponse({ perUser: ({ headers }) => headers.cookie }) mine() {}
    }
    @Controller('off')
    @NoCache()
    class Off {
      @Get() off() {}
      @Get('on') @CacheResponse() @Cached() on() {}
    }
    const { get } = await serve([On, Off]);
    expect([
      await twice(get, '/on/off'),
      await twice(get, '/off'),
      await twice(get, '/off/on'),
    ]).toEqual([',', ',', 'MISS,HIT']);
    await get('/on/mine', { Cookie: 'ada' });
    expect((await get('/on/mine', { Cookie: 'bob' })).headers).toMatchObject({
      'x-cache': 'MISS',
      'cache-control': 'private, max-age=1',
    });
  });

  it('take key, when, unless and max', async () => {
    const { get } = await serve(
      probe({
        key: ({ params }) => params.id,
        when: ({ query }) => !query.live,
        unless: (_result, { params }) => params.id === 'never',
        max: 1,
      }),
    );
    const seen = [];
    for (const path of ['/a?utm=1', '/a?utm=2', '/a?live=1', '/never', '/never', '/b', '/a']) {
      seen.push((await get(path)).cache);
    }
    expect(seen.join()).toBe('MISS,HIT,BYPASS,MISS,MISS,MISS,MISS');
  });

  it('run the handler, with one warning, when a function in the options fails', async () => {
    const { get } = await serve(probe({ perUser: (request) => request.user.id }));
    expect([await twice(get), logs.warn.length]).toEqual(['BYPASS,BYPASS', 1]);
  });

  it('list their routes before the first request, also those of two controllers with one name', async () => {
    const { cache } = await serve([probe({}), probe({ version: 2 })]);
    expect(Object.keys(cache.stats().caches)).toEqual(['GET Probe.answer', 'GET Probe#2.answer@2']);
  });

  it('warn at start-up of a handler that cannot be cached', async () => {
    @Controller()
    class Odd {
      @Post() @CacheResponse() write() {}
      @Get() @CacheResponse() own(@Res() _response: unknown) {}
    }
    await serve(Odd);
    expect(logs.warn).toEqual([
      expect.stringMatching(/Odd.write.*not a GET/),
      expect.stringMatching(/Odd.own.*@Res/),
    ]);
  });

  it('refuse wrong options before the first request', async () => {
    expect(() => probe({ ttl: 'soon' })).toThrow('@CacheResponse on Probe: "ttl" must be');
    expect(() => probe({ vary: 'A, B' })).toThrow('"vary" must be a header name');
    expect(() => probe({ isolation: 'copy' } as object)).toThrow('"isolation" is not an option');
    expect(() => probe({ perUser: () => 1, sameForAllUsers: true })).toThrow('exclude each other');
    expect(() => NoCache()(probe({}))).toThrow('Probe has more than one');
    await expect(serve(probe({ store: 'disk' }))).rejects.toThrow(
      'Probe.answer: "store" is "disk"',
    );
    await expect(serve(probe(), { options: { http: { maxBytes: 0 } } })).rejects.toThrow(
      '"http": "maxBytes"',
    );
  });

  it("go by the module's credentialHeaders", async () => {
    const { get } = await serve(probe(), { options: { http: { credentialHeaders: ['X-Token'] } } });
    expect([
      (await get('/', { Cookie: 'a' })).cache,
      (await get('/', { 'X-Token': 'a' })).cache,
    ]).toEqual(['MISS', 'BYPASS']);
  });
});
