import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import type { StoreCache } from '../../lib/core/store.js';
import { withSortedQuery } from '../../lib/http/requests/url.js';
import { NodeReply } from '../../lib/http/platforms/node.js';
import { bodyOf } from '../../lib/http/responses/body.js';
import { copyOf } from '../../lib/values/isolation.js';
import { hasJsonShape, jsonShapeOf } from '../../lib/http/responses/json-shape.js';
import { FORMAT } from '../../lib/http/responses/stored-response.js';
import { CacheInterceptor, memoryStore, type StoreRecipe } from '../../lib/index.js';
import { HEAP_LIMIT } from '../../lib/values/heap-limit.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { useServers } from './harness.js';
import { probe } from './probe.js';

it('gives no JSON shape to a value that is too large to walk', () => {
  const rows = (count: number) => Array<object>(count).fill({ id: 1 });
  expect(jsonShapeOf(rows(10))).toBeDefined();
  expect(jsonShapeOf(rows(Math.ceil(HEAP_LIMIT / 1024))) === undefined).toBe(true);
});

it('gives each hit a copy of the value, but not of its JSON or its shape', () => {
  const value = Array.from({ length: 1000 }, (_, id) => ({ id }));
  const reply = new NodeReply(new ServerResponse(new IncomingMessage(new Socket())) as never);
  const [body] = bodyOf(value, reply, 'intercepted', true)!;
  const copy = copyOf(body);
  expect([Buffer.isBuffer(body.json), Array.isArray(body.outline)]).toEqual([true, true]);
  expect([copy.value === value, copy.json === body.json, copy.outline === body.outline]).toEqual([
    false,
    true,
    true,
  ]);
});

describe('a warning of the interceptor', () => {
  const { serve, logs } = useServers('Express');

  it('is one line, whatever a name holds', async () => {
    class Odd extends CacheInterceptor {}
    Object.defineProperty(Odd, 'name', { value: 'Odd\nname' });
    @Controller()
    class Pages {
      @Get() read() {}
    }
    await (await serve(Pages, { options: false, interceptors: [Odd] })).get();
    expect(logs.warn).toEqual([expect.stringContaining('Odd\\nname caches nothing')]);
  });
});

describe('sorting a query', () => {
  it.each(['a=2&%61=1', 'sort[name]=1&sort[age]=1', 's.b=1&s.a=1', 'b=1&[b]=2', 'a+b=2&a%20b=1'])(
    'keeps the order of %s, which is one parameter',
    (query) => expect(withSortedQuery(`/?${query}`)).toBe(`/?${query}`),
  );
});

describe('an outline', () => {
  it('fits a copy, and only what gives the same JSON', () => {
    const small = {
      values: [fc.constantFrom(0, '0', 'a', null, new Date(0), new Date(1))],
      key: fc.constantFrom('a', 'b'),
    };
    const value = fc.array(fc.anything({ ...small, maxDepth: 2, maxKeys: 2 }), { maxLength: 2 });
    fc.assert(
      fc.property(fc.clone(value, 2), value, ([one, copy], other) => {
        const outline = jsonShapeOf(one)!;
        expect(hasJsonShape(copy, outline)).toBe(true);
        expect(hasJsonShape(other, outline)).toBe(JSON.stringify(other) === JSON.stringify(one));
      }),
      { seed: 1, numRuns: 1000 },
    );
  });

  it('knows nothing of a value with a toJSON', () => {
    expect(jsonShapeOf([{ toJSON: () => 1 }])).toBeUndefined();
    expect(
      hasJsonShape(Object.defineProperty({}, 'toJSON', { value: () => 1 }), jsonShapeOf({})!),
    ).toBe(false);
  });
});

describe('the stored format', () => {
  const stores = useMemoryAndRedis();
  const { serve } = useServers('Express');
  const fixtureOf = (suffix = '') =>
    JSON.parse(readFileSync(`test/http/fixtures/format-${FORMAT}${suffix}.json`, 'utf8'));

  it.each(['', '-with-headers'])('is that of the fixture format-1%s', async (suffix) => {
    const written: unknown[] = [];
    const store: StoreRecipe = {
      async open(context) {
        const memory = await memoryStore().open(context);
        const open = memory.cache.bind(memory);
        memory.cache = (spec) => {
          const cache = open(spec);
          const commit = cache.commit.bind(cache);
          cache.commit = (key, write, lease) => {
            written.push({ cache: spec.name, key, tags: write.tags, response: write.value });
            return commit(key, write, lease);
          };
          return cache;
        };
        return memory;
      },
    };
    const route = probe(undefined, ({ headers }, response) => {
      response.status(203).header('Vary', 'X-Unit').removeHeader('X-Powered-By');
      return suffix ? { a: 1, agent: headers['user-agent'] } : { a: 1 };
    });
    await (
      await serve(route, { options: { store } })
    ).get('/x?b=1&a=2', { Host: 'shop.test', ...(suffix && { 'X-Tenant': 'a' }) });
    expect(written).toEqual(fixtureOf(suffix));
  });

  it.each(stores)(
    'answers from its fixture in %s, but not a request with a header that the key lacks',
    async (_, recipe) => {
      const [{ key, tags, response }] = fixtureOf();
      let entries!: StoreCache;
      const store: StoreRecipe = {
        async open(context) {
          const opened = await recipe().open(context);
          const open = opened.cache.bind(opened);
          opened.cache = (spec) => (entries = open(spec));
          return opened;
        },
      };
      const { get, call } = await serve(probe({}), { options: { store } });
      await entries.set(key, { value: response, tags, ttl: 60_000, grace: 0, isolation: 'copy' });
      const hit = await get('/x?b=1&a=2', {
        Host: 'shop.test',
        Accept: '*/*',
        'Accept-Language': '*',
      });
      expect(hit).toMatchObject({ status: 203, text: '{"a":1}', cache: 'HIT' });
      expect((await get('/x?b=1&a=2', { Host: 'shop.test', 'X-Tenant': 'a' })).text).toBe(
        '{"run":1}',
      );
      expect((await entries.read(key))?.value).toEqual(response);
      await call('PUT', '/x');
      expect(await entries.read(key)).toBeUndefined();
    },
  );
});
