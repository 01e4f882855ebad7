import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { StoreRecipe } from '../../../lib/index.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { TAG_HISTORY } from '../../../lib/stores/redis/lua/invalidation.js';
import { storeContract } from '../../../lib/testing/index.js';
import { useServers } from '../../http/harness.js';
import { probe } from '../../http/probe.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { importReleased, releasedUrl } from '../../support/released.js';
import { afterTest, forTest, type Member, open, write } from './harness.js';

const released = await importReleased('./redis');

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const BUILDS = { released: released.redisStore, current: redisStore };
const INVALIDATING =
  /for good|keeps a running load|earlier position|voids the lease|never lets|any one tag/;
const tagged = (tag: string) => write(tag, { tags: [tag] });
const spend = ({ store }: Member, count: number) =>
  store.invalidateTags(Array.from({ length: count }, () => randomUUID()));

describe.each([
  ['released', 'current'],
  ['current', 'released'],
] as const)('the %s build beside the %s one', (one, other) => {
  const openBoth = async (options: Partial<RedisStoreOptions>) => [
    await open(options, BUILDS[one]),
    await open(options, BUILDS[other]),
  ];

  describe.each([false, true])(
    "keeps the contract's cases on invalidation, with local: %s",
    (local) => {
      function inTurns(): StoreRecipe {
        const options = { url: redis.url, prefix: randomUUID(), timeout: '20s', local };
        let opened = 0;
        return { open: (context) => BUILDS[opened++ % 2 ? other : one](options).open(context) };
      }
      // The release has no `update` or `mark`. What it sees of ours is tested beside those.
      for (const { name, run } of storeContract(inTurns))
        if (INVALIDATING.test(name) && !name.includes('if it has one')) it(name, run);
    },
  );

  it('agrees on tags that have dropped out of the ring, whoever pushed them out', async () => {
    const [first, second] = await openBoth({ url: redis.url });
    for (const key of ['early', 'late', 'live']) await first.cache.set(key, tagged(key));
    await first.store.invalidateTags(['early']);
    await spend(first, 100);
    await second.store.invalidateTags(['late']);
    await spend(first, TAG_HISTORY - 50);
    await second.valueOf('live');
    await spend(second, 100);
    await spend(first, 100);
    for (const member of [first, second]) {
      expect([await member.valueOf('early'), await member.valueOf('late')]).toEqual([
        undefined,
        undefined,
      ]);
    }
    await first.store.invalidateTags(['live']);
    expect(await second.valueOf('live')).toBeUndefined();
  });

  it('starts one epoch after a restart from a snapshot', async () => {
    const server = await forTest(startRedis());
    const [first, second] = await openBoth({ url: server.url });
    await first.cache.set(1, write('old'));
    await server.command('SAVE');
    await second.cache.delete(1);
    await server.kill();
    await server.start();
    expect(await eventually(() => first.valueOf(1))).toBeUndefined();
    await first.cache.set(2, write('new'));
    expect(await eventually(() => second.valueOf(1))).toBeUndefined();
    expect(await second.valueOf(2)).toBe('new');
  });
});

describe('a write to a path', () => {
  const { serve } = useServers('Express');

  it('reaches the responses of both builds, from either', async () => {
    const options = { url: redis.url, prefix: 'paths', timeout: '10s' };
    const { app } = await serve(probe(), {
      options: { store: redisStore(options) },
      prepare: (app) =>
        app.setGlobalPrefix('api').enableVersioning({ type: 0, defaultVersion: ['1', '2'] }),
    });
    const args = [releasedUrl('.'), releasedUrl('./redis'), JSON.stringify(options)];
    const child = fork('test/stores/redis/fixtures/released-app.mjs', args);
    afterTest(() => child.kill());
    const [old] = (await once(child, 'message')) as [string];
    const current = await app.getUrl();

    for (const [reader, writer] of [
      [current, old],
      [old, current],
    ]) {
      const read = async () => (await fetch(`${reader}/api/v1/7`)).headers.get('x-cache');
      await eventually(async () => expect(await read()).toBe('HIT'));
      await fetch(`${writer}/api/v2/7`, { method: 'PUT' });
      expect(await read()).toBe('MISS');
    }
  });
});
