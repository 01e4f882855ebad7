import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, type INestApplication, Render } from '@nestjs/common';
import type { NestExpressApplication } from '@nestjs/platform-express';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { map, tap } from 'rxjs';
import { CacheInterceptor } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { essence, interceptor, PLATFORMS, useServers } from './harness.js';
import { probe } from './probe.js';

const require = createRequire(import.meta.url);
const stores = useMemoryAndRedis();

const ROWS = Array.from({ length: 500 }, (_, id) => ({ id, name: `Zoë ${id}` }));
const observer = interceptor((results) => results.pipe(tap(() => {})));

const express = (app: INestApplication) => app as NestExpressApplication;
const fastify = (app: INestApplication) => app as NestFastifyApplication;

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve } = useServers(platform, store);

    it.each([
      ['alone', [CacheInterceptor]],
      ['inside another interceptor', [observer, CacheInterceptor]],
    ])('answers If-None-Match and HEAD, %s', async (_, interceptors) => {
      const route = probe({ cacheControl: 'max-age=5' }, ({ method }) =>
        method === 'HEAD' ? 'none' : ROWS,
      );
      const { get, call } = await serve(route, { interceptors });
      expect((await call('HEAD', '/')).cache).toBe('MISS');
      const full = await get();
      expect(full).toMatchObject({ cache: 'MISS', text: JSON.stringify(ROWS) });
      const { etag = '' } = full.headers;

      for (const tags of [etag, `"a,b", ${etag.slice(2)}`, '*']) {
        const { status, text, headers } = await get('/', { 'If-None-Match': tags });
        expect([status, text, headers['content-type']]).toEqual([304, '', undefined]);
        expect(headers).toMatchObject({ etag, 'cache-control': 'max-age=5', 'x-cache': 'HIT' });
      }
      expect((await get('/new', { 'If-None-Match': etag })).status).toBe(304);
      expect(essence(await get('/', { 'If-None-Match': '"other"' }))).toEqual(essence(full));
      const head = await call('HEAD', '/');
      expect([head.cache, essence(head)]).toEqual(['HIT', { ...essence(full), body: '' }]);
    });

    it('lets an outer interceptor change the value on every request, in place too', async () => {
      let count = 0;
      const stamping = interceptor((results) =>
        results.pipe(
          map((value) => {
            const { list } = value as { list: number[] };
            if (++count % 2 === 0) list.push(count);
            return value;
          }),
        ),
      );
      const route = probe(undefined, () => ({ list: [0] }));
      const { get } = await serve(route, { interceptors: [stamping, CacheInterceptor] });
      const answers = [await get(), await get(), await get(), await get()];
      expect(answers.map(({ text }) => JSON.parse(text).list)).toEqual([[0], [0, 2], [0], [0, 4]]);
      expect([new Set(answers.map(({ headers }) => headers.etag)).size, route.runs]).toEqual([
        3, 1,
      ]);
    });

    it('is compressed for those who ask, on a hit as on a miss', async () => {
      const { get } = await serve(
        probe(undefined, () => ROWS),
        {
          prepare: (app) =>
            platform === 'Fastify'
              ? fastify(app).register(require('@fastify/compress'))
              : app.use(require('compression')()),
        },
      );
      const gzip = { 'Accept-Encoding': 'gzip' };
      const [miss, hit, plain] = [await get('/', gzip), await get('/', gzip), await get()];
      expect([hit.cache, essence(hit)]).toEqual(['HIT', essence(miss)]);
      expect(gunzipSync(hit.bytes).toString()).toBe(JSON.stringify(ROWS));
      expect(plain).toMatchObject({ cache: 'HIT', text: JSON.stringify(ROWS) });
    });

    it('renders a view from the stored value', async () => {
      let runs = 0;
      @Controller()
      class Pages {
        @Get() @Render('page.ejs') page() {
          return { run: ++runs, at: new Date(0) };
        }
      }
      const views = resolve('test/http/fixtures');
      const { get } = await serve(Pages, {
        prepare(app) {
          if (platform === 'Express')
            return express(app).setBaseViewsDir(views).setViewEngine('ejs');
          if (platform === 'Node')
            return fastify(app).setViewEngine({ engine: { ejs: require('ejs') }, root: views });
          return fastify(app).register(require('@fastify/view'), {
            engine: { ejs: require('ejs') },
            root: views,
          });
        },
      });
      const [miss, hit] = [await get(), await get()];
      expect(miss).toMatchObject({
        text: '<p>1 in 1970</p>\n',
        headers: { 'content-type': 'text/html; charset=utf-8' },
      });
      expect([hit.cache, essence(hit)]).toEqual(['HIT', essence(miss)]);
      expect((await get('/', { 'If-None-Match': hit.headers.etag! })).status).toBe(304);
    });
  });

  describe('in any store', () => {
    const { serve } = useServers(platform);

    it("ignores a client's no-cache, unless the module honours it", async () => {
      const texts = [];
      for (const honorNoCache of [false, true]) {
        const { get } = await serve(
          probe(undefined, (_q, _s, run) => run),
          { options: { http: { honorNoCache } } },
        );
        for (const wish of ['', 'no-cache', 'no-store', ''])
          texts.push((await get('/', { 'Cache-Control': wish })).text);
      }
      expect(texts.join(' ')).toBe('1 1 1 1 1 2 3 2');
    });

    it('bypasses a GET with a body', async () => {
      const { call } = await serve(probe());
      expect((await call('GET', '/', { 'Content-Length': '1' }, { body: 'x' })).cache).toBe(
        'BYPASS',
      );
    });

    it('shows middleware and hooks the value, on every request', async () => {
      let id = 0;
      const route = probe();
      const { get } = await serve(route, {
        prepare(app) {
          if (platform === 'Fastify') {
            const server = fastify(app).getHttpAdapter().getInstance();
            return server.addHook('preSerialization', async (_request, _reply, data) => ({
              id: ++id,
              data,
            }));
          }
          return app.use(
            (_: unknown, response: { json(value: unknown): unknown }, next: () => void) => {
              const json = response.json.bind(response);
              response.json = (data) => json({ id: ++id, data });
              next();
            },
          );
        },
      });
      await get();
      expect((await get()).text).toBe('{"id":2,"data":{"run":1}}');
    });
  });
});

describe('with the settings of Express', () => {
  const { serve } = useServers('Express');

  it('keeps to "json spaces" and "etag"', async () => {
    const { get } = await serve(probe(), {
      prepare: (app) => express(app).set('json spaces', 1).set('etag', false),
    });
    await get();
    const { cache, text, headers } = await get();
    expect([cache, text, headers.etag]).toEqual(['HIT', '{\n "run": 1\n}', undefined]);
  });
});
