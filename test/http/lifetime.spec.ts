import { describe, expect, it, jest } from '@jest/globals';
import { BadRequestException, Controller, Get, Put, Res } from '@nestjs/common';
import { Cached, CacheEvict, NoCache } from '../../lib/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { gate, PLATFORMS, type Response, until, useServers } from './harness.js';
import { probe } from './probe.js';

const stores = useMemoryAndRedis();

/** The first response is stale almost at once, and the later ones last. */
const ttl = ({ run }: { run: number }) => (run === 1 ? 1 : '1h');
const pastTheFirstTtl = () => new Promise((resolve) => setTimeout(resolve, 10));

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve, logs } = useServers(platform, store);

    it('has a successful write invalidate its path, with every query string and user', async () => {
      const route = probe(
        { perUser: ({ headers }) => headers.authorization },
        ({ query }, _, run) => {
          if (query.fail) throw new BadRequestException();
          return { run };
        },
      );
      const { get, call } = await serve(route);
      const outcomes = async () =>
        (await Promise.all([get('/a'), get('/a?x=1', { Authorization: 'ada' }), get('/b')])).map(
          ({ cache }) => cache,
        );
      await outcomes();
      for (const method of ['POST', 'PUT', 'PATCH', 'DELETE']) {
        await call(method, '/a?y=2');
        expect(await outcomes()).toEqual(['MISS', 'MISS', 'HIT']);
      }
      await call('PUT', '/a?fail=1');
      expect(await outcomes()).toEqual(['HIT', 'HIT', 'HIT']);
    });

    it('invalidates before a handler with @Res() has its response sent', async () => {
      const afterwards = gate();
      @Controller()
      class Own {
        @Get() read() {
          return 'x';
        }
        @Put() @NoCache() async write(@Res() response: Response) {
          response.send('done');
          await afterwards.passed;
        }
      }
      const { get, call } = await serve(Own);
      await get();
      expect((await call('PUT', '/')).text).toBe('done');
      expect((await get()).cache).toBe('MISS');
      afterwards.open();
    });

    it('neither stores nor shares a GET that a write has overtaken', async () => {
      const held = gate();
      const route = probe(undefined, async (_request, _response, run) => {
        if (run === 1) await held.passed;
        return { run };
      });
      const { get, call } = await serve(route);
      const slow = get();
      await until(() => route.runs === 1);
      await call('PUT', '/');
      expect((await get()).text).toBe('{"run":3}');
      held.open();
      expect([(await slow).text, (await get()).text]).toEqual(['{"run":1}', '{"run":3}']);
    });

    it('follows tags, and invalidatePath in any spelling of the path', async () => {
      const route = probe({
        tags: ({ params }) => `id:${params.id}`,
        resultTags: ({ run }) => `run:${run}`,
      });
      const { get, cache } = await serve(route, {
        prepare: (app) =>
          app.setGlobalPrefix('api').enableVersioning({ type: 0, defaultVersion: '1' }),
      });
      const paths = ['/api/v1/Café', '/API/v1/caf%c3%a9/?x=1', '/v1/café', '//café/'];
      const invalidations = [
        () => cache.invalidateTags('run:1'),
        () => cache.invalidateTags('id:Café'),
        ...paths.map((path) => () => cache.invalidatePath(path)),
      ];
      const read = async () => (await get('/api/v1/Caf%C3%A9')).cache;
      await read();
      for (const invalidate of invalidations) {
        await cache.invalidatePath('/api/v1');
        expect(await read()).toBe('HIT');
        await invalidate();
        expect(await read()).toBe('MISS');
      }
    });

    it('follows the cached methods that it calls, under cascade', async () => {
      class Users {
        name = 'Ada';
        @Cached() async find() {
          return this.name;
        }
        @CacheEvict({ method: 'find', args: () => [] }) async rename() {
          this.name = 'Bob';
        }
      }
      const route = probe(undefined, () => app.get(Users).find());
      const { get, app } = await serve(route, { providers: [Users], options: { cascade: true } });
      await get();
      expect(await get()).toMatchObject({ cache: 'HIT', text: 'Ada' });
      await app.get(Users).rename();
      expect(await get()).toMatchObject({ cache: 'MISS', text: 'Bob' });
    });

    it.each([
      ['staleWhileRevalidate', { staleWhileRevalidate: '1h' }],
      ['staleIfSlow', { staleIfSlow: { wait: 1, for: '1h' } }],
    ])('refreshes under %s without writing to the response that was sent', async (_, freshness) => {
      const held = gate();
      const route = probe({ ttl, ...freshness }, async (_request, response, run) => {
        response.header('X-Early', String(run));
        if (run > 1) await held.passed;
        response.status(200 + run).header('X-Late', String(run));
        return { run };
      });
      const { get } = await serve(route);
      const of = (run: number) => ({
        ...{ cache: 'HIT', status: 200 + run, text: `{"run":${run}}` },
        headers: { 'x-early': String(run), 'x-late': String(run) },
      });
      await get();
      await pastTheFirstTtl();
      const stale = await get();
      expect(stale).toMatchObject(of(1));
      expect(stale.headers['cache-status']).toMatch(/hit; ttl=-\d/);
      held.open();
      await until(async () => (await get()).status === 202);
      expect(await get()).toMatchObject(of(2));
      expect([route.runs, logs.warn]).toEqual([2, []]);
    });

    it('drops the stale response when a refresh sets a cookie, which no other client gets', async () => {
      const route = probe({ ttl, staleWhileRevalidate: '1h' }, (_request, response, run) => {
        if (run === 2) response.header('Set-Cookie', 'session=1');
        return { run };
      });
      const { get } = await serve(route);
      await get();
      await pastTheFirstTtl();
      await until(async () => {
        const { headers, text } = await get();
        expect(headers['set-cookie']).toBeUndefined();
        return text !== '{"run":1}';
      });
      expect((await get()).text).toBe('{"run":3}');
    });

    it('answers from the stale response under staleIfError, without the headers of the failure', async () => {
      const route = probe({ ttl, staleIfError: '1h' }, (_request, response, run) => {
        if (run === 1) return { run };
        response.status(503).header('Retry-After', '9');
        throw new Error('The database is down');
      });
      const { get } = await serve(route);
      await get();
      await pastTheFirstTtl();
      const { status, text, headers } = await get();
      expect([status, text, headers['retry-after'], route.runs]).toEqual([
        200,
        '{"run":1}',
        undefined,
        2,
      ]);
    });

    it('serves a body over the limit without storing it, and holds a flood to the budget', async () => {
      const route = probe(undefined, ({ query }) => ['x'.repeat(Number(query.size))]);
      const http = { maxBodyBytes: 20_000, maxBytes: 50_000 };
      const { get } = await serve(route, { options: { http } });
      await get('/?size=20000');
      const { text, headers } = await get('/?size=20000');
      expect([text.length, headers['cache-status']]).toEqual([
        20_004,
        'nestjs-cached; fwd=miss; detail=too-large',
      ]);
      expect(logs.warn).toEqual([expect.stringContaining('http.maxBodyBytes')]);

      for (let id = 0; id < 8; id++) await get(`/${id}?size=10000`);
      const kept = [];
      for (let id = 0; id < 8; id++) {
        const { text, cache } = await get(`/${7 - id}?size=10000`);
        kept.push(cache === 'HIT' && text.length === 10_004);
      }
      expect([kept[0], kept.slice(5)]).toEqual([true, [false, false, false]]);
    });
  });
});

describe('as time passes', () => {
  const { serve } = useServers('Express');
  const stopTheClock = () =>
    jest.useFakeTimers({
      doNotFake: [
        'nextTick',
        'setImmediate',
        'setTimeout',
        'clearTimeout',
        'setInterval',
        'clearInterval',
        'queueMicrotask',
      ],
    });

  it('tells the age of a hit, expires it, and refreshes it ahead', async () => {
    stopTheClock();
    const route = probe({ ttl: '100s', refreshAhead: 0.5 });
    const { get } = await serve(route);
    await get();
    jest.advanceTimersByTime(60_000);
    expect((await get()).headers).toMatchObject({
      age: '60',
      'cache-status': 'nestjs-cached; hit; ttl=40',
    });
    await until(async () => (await get()).text === '{"run":2}');
    jest.advanceTimersByTime(100_000);
    expect((await get()).cache).toBe('MISS');
  });

  it('refreshes only the variant that a request is answered from', async () => {
    stopTheClock();
    const held = gate();
    const options = { ttl: '10s', staleWhileRevalidate: '1h' };
    const route = probe(options, async ({ headers }, response, run) => {
      if (headers['sec-unit'] === 'foot') await held.passed;
      response.status(203).header('Vary', 'Sec-Unit');
      return `${String(headers['sec-unit'])} ${run}`;
    });
    const { get, app } = await serve(route);
    const ask = (unit: string, path = '/') => get(path, { 'Sec-Unit': unit });
    // The response in feet gets the key under which a request for metres looks first.
    const feet = ask('foot');
    await until(() => route.runs === 1);
    await ask('metre', '/other');
    held.open();
    await feet;
    await ask('metre');

    jest.advanceTimersByTime(11_000);
    expect((await ask('metre')).text).toBe('metre 3');
    await cachesSettled(app);
    expect(await ask('metre')).toMatchObject({ status: 203, text: 'metre 4' });
  });

  it('gives a draft to a waiter that loads after staleIfSlow has answered it', async () => {
    stopTheClock();
    const held = gate();
    const options = { ttl: '10s', staleIfSlow: { wait: 1, for: '1h' } };
    const route = probe(options, async (_request, response, run) => {
      if (run === 2) await held.passed;
      response.header(run === 2 ? 'Set-Cookie' : 'X-Run', String(run));
      return { run };
    });
    const { get, app, cache } = await serve(route);
    await get();
    jest.advanceTimersByTime(11_000);
    expect([(await get()).text, (await get()).text]).toEqual(['{"run":1}', '{"run":1}']);
    held.open();
    await cachesSettled(app);
    expect(cache.stats()).toMatchObject({ loads: 3, loadFailures: 0 });
  });

  it("keeps to a response's own max-age, unless the route states a ttl", async () => {
    stopTheClock();
    const outcomes = [];
    for (const options of [{}, { ttl: '1m' }]) {
      const { get } = await serve(
        probe(
          options,
          (_request, response) => void response.header('Cache-Control', 'max-age=50, s-maxage=5'),
        ),
      );
      await get();
      outcomes.push((await get()).cache);
      jest.advanceTimersByTime(5000);
      outcomes.push((await get()).cache);
    }
    expect(outcomes).toEqual(['HIT', 'MISS', 'HIT', 'HIT']);
  });
});
