import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { fileStore } from '../../lib/stores/file/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { afterTest, forTest } from '../stores/redis/harness.js';
import { startProxy } from '../stores/redis/proxy.js';
import { bundle } from '../support/bundle.js';
import { useApps } from '../support/cached-app.js';
import { useDirectories } from '../support/directories.js';
import { eventually, type RedisGroup, type RedisServer } from '../support/redis.js';
import { startCluster, startRedis } from '../support/redis.js';
import type { Outcome, Round } from './scripts/contender.js';

const { start } = useApps();
const newDirectory = useDirectories();
const timeout = '30s';
let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const inRedis = () => ({ url: redis.url, prefix: randomUUID(), timeout });
const range = (length: number, first = 0) => Array.from({ length }, (_, index) => first + index);
const sorted = (numbers: number[]) => numbers.sort((a, b) => a - b);

describe('three processes that race', () => {
  let cluster: RedisGroup;
  let children: ChildProcess[];
  beforeAll(async () => {
    const script = await bundle('test/module/scripts/contender.ts');
    children = range(3).map(() => fork(script, { execArgv: [] }));
    cluster = await startCluster();
  });
  afterAll(async () => {
    for (const child of children) child.kill('SIGKILL');
    await cluster.stop();
  });

  const ask = (message: Round | 'go') =>
    Promise.all(
      children.map(async (child) => {
        child.send(message);
        return ((await once(child, 'message')) as [Outcome])[0];
      }),
    );

  it.each<[string, () => Round['store']]>([
    ['Redis', inRedis],
    ['Redis with a secret', () => ({ ...inRedis(), secret: 's', compress: { above: 0 } })],
    ['local copies', () => ({ ...inRedis(), local: true })],
    ['a Cluster', () => ({ cluster: cluster.urls, prefix: randomUUID(), timeout })],
    ['files', () => ({ directory: newDirectory(), timeout })],
  ])('get each count and each value once on %s', async (_, options) => {
    const store = options();
    const { cache } = await start([], {
      store: 'directory' in store ? fileStore(store) : redisStore(store),
    });
    await cache.set('n', 0, '1h');
    await cache.setMany(
      range(10).map((code) => [`${code}`, code] as const),
      '1h',
    );
    await ask({ store, increments: 30, codes: 10 });
    const outcomes = await ask('go');
    expect(sorted(outcomes.flatMap(({ counts }) => counts))).toEqual(range(90, 1));
    expect(sorted(outcomes.flatMap(({ taken }) => taken))).toEqual(range(10));
    expect(await cache.get('n')).toBe(90);
  });
});

describe.each(['an ioredis client', "the store's own connection"])('%s', (kind) => {
  it('counts once and takes once, although the reply to the write is lost', async () => {
    const proxy = await forTest(startProxy(redis.port));
    const { url, ...options } = inRedis();
    const client = kind.includes('ioredis') && new Redis(proxy.url).on('error', () => undefined);
    afterTest(() => client && client.disconnect());
    const store = redisStore({ ...options, ...(client ? { client } : { url: proxy.url }) });
    const { cache } = await start([], { store });
    const { cache: other } = await start([], { store: redisStore({ ...options, url }) });
    await eventually(() => cache.increment('n'));
    await other.set('code', 'first');

    /** Lets the reply to the read through, and loses that of the write. */
    async function repeated<T>(call: () => Promise<T>, meanwhile: () => unknown): Promise<T> {
      let replies = 0;
      proxy.hold((_, direction) => direction === 'reply' && ++replies > 1);
      const answer = call();
      await eventually(() => expect(proxy.heldCount()).toBeGreaterThan(0));
      await meanwhile();
      proxy.disconnect();
      proxy.release();
      return answer;
    }
    const count = repeated(
      () => cache.increment('n'),
      async () => expect(await other.increment('n')).toBe(3),
    );
    expect([await count, await other.get('n')]).toEqual([2, 3]);
    const taken = repeated(
      () => cache.take('code'),
      async () => expect(await other.add('code', 'second')).toBe(true),
    );
    expect([await taken, await other.get('code')]).toEqual(['first', 'second']);
  });
});

it('lets a slow process count while a fast one never pauses', async () => {
  const proxy = await forTest(startProxy(redis.port));
  const options = inRedis();
  const slow = await start([], { store: redisStore({ ...options, url: proxy.url }) });
  const fast = await start([], { store: redisStore(options) });
  let isDone = false as boolean;
  const counted = slow.cache.increment('n', { by: 1e6 }).finally(() => (isDone = true));
  // The fast process starts an increment between each two messages of the slow one.
  proxy.hold();
  const others: Promise<number>[] = [];
  while (!isDone) {
    others.push(fast.cache.increment('n'));
    await Promise.race([others.at(-1), new Promise((resolve) => setTimeout(resolve, 20))]);
    proxy.release();
    proxy.hold();
  }
  proxy.release();
  await Promise.all([counted, ...others]);
  expect(await fast.cache.get('n')).toBe(1e6 + others.length);
});
