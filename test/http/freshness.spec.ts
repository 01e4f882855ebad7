import { describe, expect, it } from '@jest/globals';
import { lifetimeIn } from '../../lib/http/responses/lifetime.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { PLATFORMS, useServers } from './harness.js';
import { probe } from './probe.js';

type Headers = Record<string, string>;

const stores = useMemoryAndRedis();

const FUTURE = 'Fri, 01 Jan 2500 00:00:00 GMT';

const STALE: Headers[] = [
  ...['-5', '', 'soon', '1.5', '60s', "'60'", '60, max-age=0'].map((value) => ({
    'cache-control': `max-age=${value}`,
  })),
  { 'cache-control': 'max-age=60, s-maxage=-1' },
  { 'cache-control': 'x="max-age=9", max-age=0' },
  { 'cache-control': 'x="a, s-maxage=9", max-age=0' },
  { 'cache-control': 'max-age=30', age: '40' },
  { 'cache-control': 'max-age=30', age: '40, 0' },
  { 'cache-control': 'max-age=30', date: 'Sat, 01 Jan 2000 00:00:00 GMT' },
  ...['0', '-1', 'never', '3000', '2500-01-01T00:00:00Z'].map((expires) => ({ expires })),
  { expires: 'Thu, 01 Jan 1970 00:00:00 GMT' },
  { expires: 'Fri, 01 Jan 2500 00:00:00 UTC' },
  { expires: FUTURE, date: 'Sat, 02 Jan 2500 00:00:00 GMT' },
];

const FRESH: Headers[] = [
  { 'cache-control': 'Max-Age="60"' },
  { 'cache-control': 'x="max-age=0", max-age=60' },
  { 'cache-control': 'max-age=0, s-maxage=60' },
  { 'cache-control': 'max-age=60', age: 'old', expires: '0' },
  { expires: FUTURE },
  { expires: 'Fri Jan  1 00:00:00 2500' },
];

const sending = (list: Headers[]) =>
  probe(undefined, ({ params }, response) => {
    for (const [name, value] of Object.entries(list[Number(params.id)]))
      response.header(name, value);
  });

describe.each(PLATFORMS)('on %s', (platform) => {
  describe.each(stores)('with %s', (_name, store) => {
    const { serve } = useServers(platform, store);

    it('stores a response only if its own headers say that it is still fresh', async () => {
      const all = [...STALE, ...FRESH];
      const { get } = await serve(sending(all));
      const stored = [];
      for (const [index, headers] of all.entries()) {
        await get(`/${index}`);
        if ((await get(`/${index}`)).cache === 'HIT') stored.push(headers);
      }
      expect(stored).toEqual(FRESH);
    });

    it("adds to the handler's Age, and does not replay what Connection names", async () => {
      const { get } = await serve(
        sending([{ age: '40', connection: 'close, X-Hop', 'x-hop': '1', 'x-kept': '1' }]),
      );
      expect((await get('/0')).headers).toMatchObject({ age: '40', 'x-hop': '1' });
      const { cache, headers } = await get('/0');
      expect([cache, headers['x-hop'], headers['x-kept']]).toEqual(['HIT', undefined, '1']);
      expect(headers.age).toMatch(/^4\d$/);
    });
  });
});

describe("a response's lifetime", () => {
  it('is shortened by its Age', () => {
    expect(lifetimeIn({ 'cache-control': 'max-age=30', age: '10' }, Date.now())).toBe(20_000);
  });
});
