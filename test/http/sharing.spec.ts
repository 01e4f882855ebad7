import type { IncomingMessage, ServerResponse } from 'node:http';
import { describe, expect, it } from '@jest/globals';
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Headers,
  HttpException,
  Version,
  type VersioningOptions,
  VersioningType,
} from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { CacheInterceptor, type CacheService } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { gate, interceptor, PLATFORMS, until, useServers } from './harness.js';
import { probe } from './probe.js';

const stores = useMemoryAndRedis();

const waiting = (cache: CacheService, count: number) => until(() => cache.stats().shared === count);

const userFromHeader: CanActivate = {
  canActivate(context: ExecutionContext) {
    const request = context.getArgByIndex<IncomingMessage & { user?: unknown }>(0);
    request.user = request.headers['x-user'] && { id: request.headers['x-user'] };
    return request.headers['x-user'] !== 'intruder';
  },
};

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve, logs } = useServers(platform, store);
    const guarded = {
      prepare: (app: { useGlobalGuards(guard: CanActivate): unknown }) =>
        app.useGlobalGuards(userFromHeader),
    };

    it('bypasses the cache for a request with credentials, and says why once', async () => {
      const { get } = await serve(probe(), guarded);
      await get();
      for (const name of ['Authorization', 'Cookie', 'X-API-Key', 'X-User']) {
        const { headers } = await get('/', { [name]: 'secret' });
        expect(headers['cache-status']).toBe('nestjs-cached; fwd=bypass; detail=credentials');
      }
      expect(await get()).toMatchObject({ cache: 'HIT', text: '{"run":1}' });
      expect(logs.warn).toEqual([expect.stringMatching(/Probe.answer.*"authorization".*perUser/)]);
    });

    it('keeps users apart under perUser, and marks their responses private', async () => {
      const route = probe({
        perUser: (request) => request.user?.id,
        cacheControl: 'public, max-age=9',
      });
      const { get } = await serve(route, guarded);
      const texts = [];
      for (const user of ['ada', 'bob', 'ada']) {
        const { text, headers } = await get('/', { 'X-User': user });
        expect(headers['cache-control']).toBe('private, max-age=9');
        texts.push(text);
      }
      expect(texts).toEqual(['{"run":1}', '{"run":2}', '{"run":1}']);
      expect((await get('/', { Cookie: 'a=b' })).cache).toBe('BYPASS');
      expect((await get()).text).toBe('{"run":4}');
    });

    it('shares under sameForAllUsers, behind the guards', async () => {
      const { get } = await serve(probe({ sameForAllUsers: true }), guarded);
      await get('/', { 'X-User': 'ada' });
      expect((await get('/', { 'X-User': 'bob', Cookie: 'a=b' })).cache).toBe('HIT');
      expect((await get('/', { 'X-User': 'intruder' })).status).toBe(403);
    });

    it('neither stores nor shares a response whose headers forbid it', async () => {
      let held = gate();
      const route = probe(undefined, async ({ query }, response, run) => {
        await held.passed;
        response.header(query.name, query.value);
        return { run };
      });
      const { get, cache } = await serve(route);
      const cases = ['Set-Cookie&value=a%3Db', 'Vary&value=*'].concat(
        ['no-store', 'no-cache', 'max-age%3D5,Private'].map((one) => `Cache-Control&value=${one}`),
      );
      for (const query of cases) {
        held = gate();
        const both = [get(`/?name=${query}`), get(`/?name=${query}`)];
        await waiting(cache, 1);
        held.open();
        const answers = [...(await Promise.all(both)), await get(`/?name=${query}`)];
        expect(new Set(answers.map(({ text }) => text)).size).toBe(3);
      }
    });

    it('runs the handler once for concurrent misses, although the first client leaves', async () => {
      const held = gate();
      const route = probe(undefined, async (_request, response, run) => {
        await held.passed;
        response.status(203).header('X-Total', '7');
        return { run };
      });
      const { get, call, cache } = await serve(route);
      const leaving = new AbortController();
      const first = call('GET', '/', {}, { signal: leaving.signal });
      await until(() => route.runs === 1);
      const others = [get(), get(), get()];
      await waiting(cache, 3);
      leaving.abort();
      await expect(first).rejects.toThrow();
      held.open();
      for (const answer of await Promise.all(others)) {
        const headers = { 'x-total': '7', 'cache-status': 'nestjs-cached; fwd=miss; collapsed' };
        expect(answer).toMatchObject({ status: 203, text: '{"run":1}', headers });
      }
      expect([(await get()).cache, route.runs]).toEqual(['HIT', 1]);
    });

    it('shares a failure with waiters, unless it comes with headers', async () => {
      let held = gate();
      const route = probe(undefined, async ({ params }, response, run) => {
        await held.passed;
        if (params.id) response.header('Retry-After', String(run));
        throw new HttpException('Busy', 429);
      });
      const { get, cache } = await serve(route);
      const retries = [];
      for (const [index, path] of ['/', '/own'].entries()) {
        held = gate();
        const both = [get(path), get(path)];
        await waiting(cache, index + 1);
        held.open();
        retries.push(
          (await Promise.all(both)).map((one) => [one.status, one.headers['retry-after']]).sort(),
        );
      }
      expect(retries.flat(2)).toEqual([429, undefined, 429, undefined, 429, '2', 429, '3']);
    });

    it("keeps the handler's Vary, for waiters too", async () => {
      const held = gate();
      const route = probe(undefined, async ({ headers }, response) => {
        await held.passed;
        response.header('Vary', 'User-Agent');
        return headers['user-agent'] ?? 'none';
      });
      const { get, cache } = await serve(route);
      const agents = ['curl', 'Wget', 'curl', 'Wget', 'Lynx'];
      const ask = (agent: string) => get('/', { 'User-Agent': agent });
      const all = agents.map(ask);
      await waiting(cache, 4);
      held.open();
      expect((await Promise.all(all)).map(({ text }) => text)).toEqual(agents);
      for (const text of agents) {
        expect(await ask(text)).toMatchObject({
          text,
          cache: 'HIT',
          headers: { vary: 'User-Agent' },
        });
      }
      expect([(await get()).text, route.runs]).toEqual(['none', 4]);
    });

    it('splits only the URL that sends Vary', async () => {
      const route = probe(undefined, ({ params }, response, run) => {
        if (params.id === 'varying') response.header('Vary', 'User-Agent');
        return run;
      });
      const { get } = await serve(route);
      const texts = [];
      for (const path of ['/varying', '/plain']) {
        for (const agent of 'abcab') texts.push((await get(path, { 'User-Agent': agent })).text);
      }
      expect(texts.join('')).toBe('1231244444');
    });

    it('files by host, path, query, partition and vary, whatever the order of parameters', async () => {
      let tenant = 'a';
      const { get } = await serve(probe({ vary: 'X-Unit' }), {
        options: { partition: () => tenant },
      });
      await get('/x?a=1&a=2&b=3');
      expect(await get('/x?b=3&a=1&a=2')).toMatchObject({
        cache: 'HIT',
        headers: { vary: 'x-unit' },
      });
      const others = [
        await get('/x?a=2&a=1&b=3'),
        await get('/y?a=1&a=2&b=3'),
        ...(await Promise.all(
          ['Host', 'X-Forwarded-Host', 'X-Unit'].map((name) =>
            get('/x?a=1&a=2&b=3', { [name]: 'other' }),
          ),
        )),
      ];
      tenant = 'b';
      others.push(await get('/x?a=1&a=2&b=3'));
      expect(others.map(({ cache }) => cache)).toEqual(Array(6).fill('MISS'));
    });

    it('replays neither a request id nor a CORS header, and keeps a Vary from middleware', async () => {
      let id = 0;
      const tagging = (name: string) =>
        interceptor((results, response) => (response.header(name, String(++id)), results));
      const { get } = await serve(probe(), {
        interceptors: [tagging('X-Outer'), CacheInterceptor, tagging('X-Request-Id')],
        prepare(app) {
          app.enableCors({ origin: true });
          app.use((_: unknown, response: ServerResponse, next: () => void) => {
            response.setHeader('X-Early', String(++id));
            next();
          });
        },
      });
      await get('/', { Origin: 'http://a.test' });
      const { cache, headers } = await get('/', { Origin: 'http://a.test' });
      expect([cache, headers['x-early'], headers['x-outer'], headers['x-request-id']]).toEqual([
        'HIT',
        '4',
        '5',
        undefined,
      ]);
      expect(await get('/', { Origin: 'http://b.test' })).toMatchObject({
        cache: 'MISS',
        headers: { 'access-control-allow-origin': 'http://b.test' },
      });
    });
  });

  describe('with other parts of Nest', () => {
    const { serve } = useServers(platform);

    it('leaves a Terminus health check uncached', async () => {
      let checks = 0;
      @Controller()
      class Health {
        constructor(private readonly health: HealthCheckService) {}
        @Get() @HealthCheck() check() {
          return this.health.check([() => ({ app: { status: 'up' as const, checks: ++checks } })]);
        }
      }
      const { get } = await serve(Health, { imports: [TerminusModule] });
      await get();
      expect((await get()).text).toContain('"checks":2');
    });

    const extractor = (request: unknown) => String((request as IncomingMessage).headers['x-v']);
    it.each<[string, VersioningOptions]>([
      ['URI', { type: VersioningType.URI }],
      ['header', { type: VersioningType.HEADER, header: 'X-V' }],
      ['media type', { type: VersioningType.MEDIA_TYPE, key: 'v=' }],
      ['custom', { type: VersioningType.CUSTOM, extractor }],
    ])('keeps the versions of one handler apart, by %s', async (kind, versioning) => {
      @Controller('x')
      class Versions {
        @Get() @Version(['1', '2']) read(@Headers('x-v') version: string) {
          return version;
        }
      }
      const { get } = await serve(Versions, { prepare: (app) => app.enableVersioning(versioning) });
      const seen = [];
      for (const v of ['1', '2', '1', '2']) {
        const headers = {
          'X-V': v,
          ...(kind === 'media type' && { Accept: `application/json;v=${v}` }),
        };
        const { text, cache } = await get(kind === 'URI' ? `/v${v}/x` : '/x', headers);
        seen.push(`${text} ${cache}`);
      }
      expect(seen).toEqual(['1 MISS', '2 MISS', '1 HIT', '2 HIT']);
    });
  });
});
