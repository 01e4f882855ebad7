import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, HttpException, type INestApplication, Render, Res } from '@nestjs/common';
import type { NestExpressApplication } from '@nestjs/platform-express';
import type { FastifyInstance, FastifyReply } from 'fastify';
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

    it('sees the late cookie of a client that has left', async () => {
      let socket!: Socket;
      const cookie = interceptor((results, response, context) => {
        socket = context.getArgByIndex<IncomingMessage>(0).socket;
        return results.pipe(tap(() => response.header('Set-Cookie', 'visitor=1')));
      });
      const held = gate();
      const route = probe(undefined, async (_request, _response, run) => (await held.passed, run));
      const { get, call } = await serve(route, { interceptors: [cookie, CacheInterceptor] });
      const leaving = new AbortController();
      const first = call('GET', '/', {}, { signal: leaving.signal });
      await until(() => route.runs === 1);
      leaving.abort();
      await expect(first).rejects.toThrow();
      await until(() => socket.closed);
      held.open();
      await until(() => logs.warn.length > 0);
      expect((await get()).text).toBe('2');
    });

    it('shares nothing between visitors once it has seen a late cookie', async () => {
      const cookie = interceptor((results, response) =>
        results.pipe(tap(() => response.header('Set-Cookie', 'visitor=1'))),
      );
      const held = gate();
      const route = probe(undefined, async ({ params }, _response, run) => {
        if (params.id) await held.passed;
        return run;
      });
      const { get, cache } = await serve(route, { interceptors: [cookie, CacheInterceptor] });
      const earlier = [get('/a'), get('/a')];
      await until(() => cache.stats().shared === 1);
      await get();
      await until(() => logs.warn.length > 0);
      const later = [get('/b'), get('/b')];
      await until(() => route.runs === 4);
      held.open();
      const answers = await Promise.all([...earlier, ...later]);
      expect(new Set(answers.map(({ text }) => text)).size).toBe(4);
      expect(answers[3].headers['cache-status']).toMatch(/bypass; detail=set-cookie/);
      expect(logs.warn).toHaveLength(1);
    });

    it.each([
      ['alone', [CacheInterceptor]],
      ['inside another interceptor', [interceptor((results) => results), CacheInterceptor]],
    ])(
      'does not store a response that its handler sends in its own way, %s',
      async (_, interceptors) => {
        const route = probe(undefined, ({ params }, response) => {
          const reply = response as unknown as FastifyReply & { json(value: unknown): unknown };
          const raw = reply.raw ?? response;
          if (params.id === 'phrase') raw.statusMessage = 'Fine';
          else if (params.id === 'trailer') raw.addTrailers({ 'X-Sum': '1' });
          else if (platform === 'Fastify')
            reply.type('application/json').serializer(() => '{"id":1}');
          else {
            const json = reply.json.bind(reply);
            reply.json = () => json({ id: 1 });
          }
          return { id: 1, password: 'secret' };
        });
        const { get } = await serve(route, { interceptors });
        expect([(await get()).text, (await get()).text]).toEqual(['{"id":1}', '{"id":1}']);
        for (const path of ['/phrase', '/phrase', '/trailer', '/trailer']) await get(path);
        expect(route.runs).toBe(6);
        expect(logs.warn).toEqual([expect.stringMatching(/Probe.answer.*serializer.*@NoCache/)]);
      },
    );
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
