import { randomBytes, randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { Transform } from 'node:stream';
import { Gzip, gunzipSync, gzipSync } from 'node:zlib';
import {
  afterAll,
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  it,
  jest,
} from '@jest/globals';
import type { INestApplication } from '@nestjs/common';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { map, tap } from 'rxjs';
import type { CacheResponseOptions } from '../../lib/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { type RedisServer, startRedis } from '../support/redis.js';
import {
  essence,
  interceptor,
  NEST_MAJOR,
  PLATFORMS,
  type Setup,
  until,
  useServers,
} from './harness.js';
import { probe } from './probe.js';

const require = createRequire(import.meta.url);

/** Too long for @fastify/compress to compress without a stream. */
const ROWS = Array.from({ length: 3000 }, (_, id) => ({ id, name: `Zoë ${id}` }));
const GZIP = { 'Accept-Encoding': 'gzip' };
/** With this, no header splits the entries, so all requests meet the same compressed bytes. */
const SHARED: CacheResponseOptions = { sameForAllUsers: true };

type Next = (error?: unknown, payload?: unknown) => void;

const fastifyOf = (app: INestApplication) =>
  (app as NestFastifyApplication).getHttpAdapter().getInstance();

/** The zlib streams that have been given work. */
const working = new Set<unknown>();

beforeEach(() => {
  const base = Object.getPrototypeOf(Object.getPrototypeOf(Gzip.prototype)) as Transform;
  const { _transform: transform } = base;
  working.clear();
  jest.spyOn(base, '_transform').mockImplementation(function (this: Transform, ...args) {
    working.add(this);
    transform.apply(this, args);
  });
});
afterEach(() => void jest.restoreAllMocks());

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

describe.each(PLATFORMS)('compression on %s', (platform) => {
  const { serve } = useServers(platform);
  const isFastify = platform === 'Fastify';

  const compressing =
    (options: object = {}) =>
    (app: INestApplication) =>
      isFastify
        ? (app as NestFastifyApplication).register(require('@fastify/compress'), options)
        : app.use(require('compression')(options));

  /** An application with the cache, and a check that it answers as one without. */
  async function twins(handle: Parameters<typeof probe>[1], setup: Setup = {}) {
    const { interceptors = [], prepare = compressing() } = setup;
    const cached = await serve(probe(SHARED, handle), { ...setup, interceptors, prepare });
    const plain = await serve(probe(undefined, handle), { interceptors, prepare, options: false });
    // Only Express has an ETag of its own to compare with.
    const added = platform === 'Express' ? [] : ['etag'];

    /** Returns how many of three requests made the cached application compress. */
    async function compare(headers: Record<string, string>, path = '/', method = 'GET') {
      const expected = essence(await plain.call(method, path, headers), ...added);
      working.clear();
      for (let i = 0; i < 3; i++) {
        const answer = await cached.call(method, path, headers);
        expect([headers, essence(answer, ...added)]).toEqual([headers, expected]);
      }
      return working.size;
    }
    return { cached, compare };
  }

  it.each([
    ['alone', []],
    ['inside a logger', [interceptor((results) => results.pipe(tap(() => {})))]],
    ['inside an envelope', [interceptor((results) => results.pipe(map((data) => ({ data }))))]],
  ])('compresses for the miss and for one hit of each encoding, %s', async (_, interceptors) => {
    const { compare } = await twins(() => ROWS, { interceptors });
    expect([await compare(GZIP), await compare(GZIP)]).toEqual([2, 0]);
    for (const name of ['br', 'deflate']) {
      expect(await compare({ 'Accept-Encoding': name })).toBe(1);
    }
    expect(await compare(GZIP)).toBe(0);
  });

  it('does the same for text', async () => {
    const { compare } = await twins(() => 'Zoë '.repeat(20_000));
    expect([await compare(GZIP), await compare(GZIP)]).toEqual([2, 0]);
  });

  it('leaves the compressor alone with "reuseCompressed: false"', async () => {
    const options = { http: { reuseCompressed: false } };
    const { compare, cached } = await twins(() => ROWS, { options });
    expect([await compare(GZIP), await compare(GZIP)]).toEqual([3, 3]);
    const hit = await cached.get('/', GZIP);
    expect([hit.cache, hit.headers['content-encoding']]).toEqual(['HIT', 'gzip']);
  });

  it('leaves the choice of the encoding to the application', async () => {
    const { compare, cached } = await twins(() => ROWS);
    await compare(GZIP);
    const accepted = ['gzip, br', 'br;q=0.1, gzip', 'gzip;q=0', 'identity', '*', 'other', ''];
    for (const value of accepted) await compare({ 'Accept-Encoding': value });
    await compare({});
    await compare({ ...GZIP, 'X-No-Compression': '1' });
    await compare(GZIP, '/', 'HEAD');

    const { etag } = (await cached.get('/', GZIP)).headers;
    const unchanged = await cached.get('/', { ...GZIP, 'If-None-Match': etag! });
    expect([unchanged.status, unchanged.text]).toEqual([304, '']);
    expect(unchanged.headers['content-encoding']).toBeUndefined();
  });

  it('keeps to the threshold and the level', async () => {
    const prepare = compressing({ threshold: 5000, level: 1, zlibOptions: { level: 1 } });
    const { compare } = await twins(({ params }) => ROWS.slice(0, Number(params.id)), { prepare });
    for (const path of ['/3000', '/250', '/100', '/1']) await compare(GZIP, path);
  });

  it.each([
    ['Cache-Control', 'no-transform'],
    ['Vary', 'Origin'],
    ['Content-Encoding', 'identity'],
    ['Content-Range', 'items 0-9/10'],
  ])('heeds a %s that only some responses get', async (name, value) => {
    const marking = interceptor((results, response, context) =>
      results.pipe(
        tap(() => {
          if (context.getArgByIndex(0).headers.mark) response.header(name, value);
        }),
      ),
    );
    const { compare } = await twins(() => ROWS, { interceptors: [marking] });
    for (const headers of [GZIP, { ...GZIP, mark: '1' }, GZIP]) await compare(headers);
  });

  it('compresses a body that an outer interceptor has changed in place', async () => {
    const signing = interceptor((results, _response, context) =>
      results.pipe(
        tap((rows) => ((rows as typeof ROWS)[7].name = context.getArgByIndex(0).headers.by)),
      ),
    );
    const { compare } = await twins(() => ROWS.map((row) => ({ ...row })), {
      interceptors: [signing],
    });
    for (const by of ['Ada', 'Bob', 'Ada']) await compare({ ...GZIP, by });
  });

  it('drops the compressed bytes with their entry', async () => {
    const { get, cache } = await serve(
      probe(SHARED, (_request, _response, run) => ({ rows: ROWS, run: Math.min(run, 2) })),
      { prepare: compressing() },
    );
    for (const run of [1, 2, 2]) {
      working.clear();
      for (let i = 0; i < 3; i++) {
        expect(JSON.parse(gunzipSync((await get('/', GZIP)).bytes).toString()).run).toBe(run);
      }
      expect(working.size).toBe(2);
      await cache.invalidatePath('/');
    }
  });

  describe.each([
    ['http.maxBytes', (maxBytes: number) => [SHARED, { http: { maxBytes } }] as const],
    ["the route's maxBytes", (maxBytes: number) => [{ ...SHARED, maxBytes }, {}] as const],
  ])('within %s', (_, limited) => {
    // 100 KB, and 75 KB when compressed.
    const noise = { text: randomBytes(75_000).toString('base64') };
    const serveWithin = (maxBytes: number) => {
      const [route, options] = limited(maxBytes);
      return serve(
        probe(route, () => noise),
        { options, prepare: compressing() },
      );
    };

    it('evicts to make room for the compressed bytes, and frees that room again', async () => {
      const { get, cache } = await serveWithin(250_000);
      const outcomes = async (paths: string[], headers = {}) => {
        const all = [];
        for (const path of paths) all.push((await get(path, headers)).cache);
        return all.join();
      };
      expect(await outcomes(['/a', '/b', '/a', '/b'])).toBe('MISS,MISS,HIT,HIT');
      expect(await outcomes(['/b', '/b'], GZIP)).toBe('HIT,HIT');
      expect(await outcomes(['/a', '/b'])).toBe('MISS,MISS');
      await cache.clear();
      expect(await outcomes(['/a', '/b', '/a', '/b'])).toBe('MISS,MISS,HIT,HIT');
    });

    it('keeps the entry alone if both do not fit', async () => {
      const { get } = await serveWithin(150_000);
      const answers = [await get('/', GZIP), await get('/', GZIP), await get('/', GZIP)];
      expect([answers.map(({ cache }) => cache), working.size]).toEqual([
        ['MISS', 'HIT', 'HIT'],
        3,
      ]);
    });
  });

  it('keeps compressed bytes beside a local copy of an entry in Redis', async () => {
    const store = redisStore({
      url: redis.url,
      prefix: randomUUID(),
      timeout: 10_000,
      local: true,
    });
    const { compare } = await twins(() => ROWS, { options: { store } });
    await until(async () => (await compare(GZIP)) === 0);
  });

  if (isFastify) {
    it("keeps to a route's own options", async () => {
      const { compare } = await twins(() => ROWS, {
        prepare(app) {
          fastifyOf(app).addHook('onRoute', (route) => {
            const compress = route.url === '/' ? false : { encodings: ['deflate'] };
            Object.assign(route, { compress });
          });
          return compressing()(app);
        },
      });
      const headers = { 'Accept-Encoding': 'gzip, deflate' };
      expect([await compare(headers), await compare(headers, '/a')]).toEqual([0, 2]);
    });

    it('gives text to the hooks before the plugin, and compresses what they make of it', async () => {
      const { compare } = await twins(() => ROWS, {
        prepare(app) {
          fastifyOf(app).addHook('onSend', ({ headers }, _reply, payload: string, next: Next) =>
            next(
              null,
              headers.by ? payload.replace('Zoë', String(headers.by)) : payload.normalize(),
            ),
          );
          return compressing()(app);
        },
      });
      const counts = [
        await compare(GZIP),
        await compare({ ...GZIP, by: 'Ada' }),
        await compare(GZIP),
      ];
      expect(counts).toEqual([2, 3, 0]);
    });

    // The plugin for Nest 10's Fastify always uses a stream.
    if (NEST_MAJOR > 10) {
      it('sends a Content-Length where the plugin does', async () => {
        const zlib = { gzipSync: jest.fn(gzipSync) };
        const prepare = compressing({ syncThreshold: 2 ** 20, zlib });
        const { compare } = await twins(() => ROWS, { prepare });
        await compare(GZIP);
        // One call is that of the application without the cache.
        expect(zlib.gzipSync).toHaveBeenCalledTimes(3);
      });
    }
  } else {
    it('asks the filter for every response', async () => {
      const filter = ({ headers }: IncomingMessage) => headers['user-agent'] !== 'old';
      const { compare } = await twins(() => ROWS, { prepare: compressing({ filter }) });
      const old = { ...GZIP, 'User-Agent': 'old' };
      expect([await compare(GZIP), await compare(old), await compare(GZIP)]).toEqual([2, 0, 0]);
    });

    it('sends through the middleware on both sides of it', async () => {
      let ends = 0;
      const wrapping =
        (before: (request: IncomingMessage, response: ServerResponse) => unknown) =>
        (request: IncomingMessage, response: ServerResponse, next: Next) => {
          const end = response.end.bind(response);
          response.end = (...args: unknown[]) => (before(request, response), end(...(args as [])));
          next();
        };
      const prefixing = wrapping(
        ({ headers }, response) => headers.prefix && response.write(headers.prefix),
      );
      const { compare } = await twins(() => ROWS, {
        prepare: (app) =>
          app
            .use(wrapping(() => ends++))
            .use(require('compression')())
            .use(prefixing),
      });
      const counts = [
        await compare(GZIP),
        await compare({ ...GZIP, prefix: 'x' }),
        await compare(GZIP),
      ];
      expect([counts, ends]).toEqual([[2, 3, 0], 12]);
    });
  }
});
