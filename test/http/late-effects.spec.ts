import type { IncomingMessage, ServerResponse } from 'node:http';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, HttpException, type INestApplication, Render, Res } from '@nestjs/common';
import type { NestExpressApplication } from '@nestjs/platform-express';
import type { FastifyInstance } from 'fastify';
import { tap } from 'rxjs';
import { CacheInterceptor } from '../../lib/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { essence, gate, interceptor, PLATFORMS, until, useServers } from './harness.js';
import { probe } from './probe.js';

/* What reaches a response by another way than the headers that its handler leaves behind. */

const stores = useMemoryAndRedis();

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve, logs } = useServers(platform, store);

    it('drops the entry of a response that gets a cookie late, unless it is the same for all', async () => {
      const cookie = interceptor((results, response) =>
        results.pipe(tap(() => response.header('Set-Cookie', 'visitor=1'))),
      );
      const interceptors = [cookie, CacheInterceptor];
      const unstated = await serve(probe(), { interceptors });
      await unstated.get();
      await until(() => logs.warn.length > 0);
      expect((await unstated.get()).text).toBe('{"run":2}');

      const common = await serve(probe({ sameForAllUsers: true }), { interceptors });
      await common.get();
      expect((await common.get()).cache).toBe('HIT');
      expect(logs.warn).toEqual([expect.stringMatching(/Probe.answer.*cookie.*sameForAllUsers/)]);
    });
  });

  describe('in any store', () => {
    const { serve, logs } = useServers(platform);

    it("keeps a new visitor's session out of the cache, unless the route says whose it is", async () => {
      const prepare = (app: INestApplication) =>
        app.use((request: IncomingMessage, _: ServerResponse, next: () => void) => {
          Object.assign(request, { session: {} });
          next();
        });
      const outcomes = [];
      for (const options of [{}, { sameForAllUsers: true }, { perUser: () => 'guest' }]) {
        const { get } = await serve(probe(options), { prepare });
        await get();
        outcomes.push((await get()).cache);
      }
      expect(outcomes).toEqual(['BYPASS', 'HIT', 'HIT']);
      expect(logs.warn).toEqual([expect.stringMatching(/Probe.answer.*"session"/)]);
    });

    it('says once that the CORS header of a handler is not replayed', async () => {
      const { get } = await serve(
        probe({}, (_q, response) => void response.header('Access-Control-Expose-Headers', 'X-N')),
      );
      await get('/a');
      await get('/b');
      expect(logs.warn).toEqual([expect.stringMatching(/access-control-expose-headers.*@Header/)]);
    });

    it('leaves the body of a 205 to the adapter', async () => {
      const route = probe(undefined, (_request, response) => (response.status(205), { a: 1 }));
      const plain = await serve(route, { interceptors: [], options: false });
      const { get } = await serve(route);
      expect(essence(await get())).toEqual(essence(await plain.get()));
    });

    it.each([
      ['0', 'MISS'],
      ['never', 'MISS'],
      ['Thu, 01 Jan 1970 00:00:00 GMT', 'MISS'],
      ['Fri, 01 Jan 2500 00:00:00 GMT', 'HIT'],
    ])('keeps to "Expires: %s"', async (expires, outcome) => {
      const { get } = await serve(
        probe({}, (_request, response) => void response.header('Expires', expires)),
      );
      await get();
      expect((await get()).cache).toBe(outcome);
    });
  });
});

describe('a cookie that is held back as by @fastify/cookie', () => {
  const { serve } = useServers('Fastify');
  const COOKIES = Symbol('fastify.reply.setCookies');
  const jarOf = (reply: object) => (reply as { [COOKIES]: Map<string, string> })[COOKIES];

  function prepare(app: INestApplication): void {
    (app.getHttpAdapter().getInstance() as FastifyInstance)
      .addHook('onRequest', (_request, reply, done) => {
        Object.assign(reply, { [COOKIES]: new Map() });
        done();
      })
      .addHook('onSend', (_request, reply, _payload, done) => {
        for (const [name, value] of jarOf(reply)) reply.header('Set-Cookie', `${name}=${value}`);
        done();
      });
  }

  it.each(['result', 'failure'])('keeps a %s from waiters and from the cache', async (ending) => {
    const held = gate();
    const route = probe({ sameForAllUsers: true }, async (_request, response, run) => {
      await held.passed;
      jarOf(response).set('token', String(run));
      if (ending === 'failure') throw new HttpException('Sign in', 401);
    });
    const { get, cache } = await serve(route, { prepare });
    const both = [get(), get()];
    await until(() => cache.stats().shared === 1);
    held.open();
    const answers = [...(await Promise.all(both)), await get()];
    const cookies = answers.flatMap(({ headers }) => headers['set-cookie']);
    expect(cookies.sort()).toEqual(['token=1', 'token=2', 'token=3']);
  });
});

describe('a view', () => {
  const { serve, logs } = useServers('Express');

  class TitleView {
    readonly path = 'page';
    render(data: { title?: string }, done: (error: null, html: string) => void): void {
      done(null, String(data.title));
    }
  }

  it('gets the locals that its handler sets, on every request', async () => {
    @Controller()
    class Pages {
      @Get() @Render('page') page(@Res({ passthrough: true }) response: { locals: object }) {
        Object.assign(response.locals, { title: 'Home' });
        return {};
      }
    }
    const { get } = await serve(Pages, {
      prepare: (app) => (app as NestExpressApplication).set('view', TitleView),
    });
    expect([(await get()).text, (await get()).text]).toEqual(['Home', 'Home']);
    expect(logs.warn).toEqual([expect.stringMatching(/Pages.page.*"locals"/)]);
  });
});
