import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import {
  ALL_RULES,
  connectUnder,
  HOSTED_RULES,
  type HostedRule,
} from '../../support/hosted-rules.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { keepsTheContract } from './contract.js';
import { afterTest, commandsDuring, keysIn, open, write } from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

describe.each<[string, HostedRule, boolean]>([
  ...Object.entries(HOSTED_RULES).map(([name, rule]): [string, HostedRule, boolean] => [
    name,
    rule,
    false,
  ]),
  ['all the rules hold and UNLINK is denied, with local copies', ALL_RULES, true],
])('where %s', (_, rule, local) => {
  let client: Awaited<ReturnType<typeof connectUnder>>;
  beforeAll(async () => void (client = await connectUnder(rule, redis)));
  afterAll(() => client.destroy());
  keepsTheContract(() => ({ client, local }));
});

async function openUnder(rule: HostedRule, local = false) {
  const client = await connectUnder(rule, redis);
  afterTest(() => client.destroy());
  return open({ client, local });
}

describe('without TIME', () => {
  it("entries age by Redis's clock, as for a process that may call TIME", async () => {
    const [denied, allowed] = [
      await openUnder({ denied: ['time'] }),
      await open({ url: redis.url }),
    ];
    await denied.cache.set(1, write('value'));
    await allowed.cache.set(2, write('value'));
    await sleep(50);
    for (const entry of [await allowed.cache.read(1), await denied.cache.read(2)]) {
      expect(entry?.age).toBeGreaterThan(45);
      expect(entry?.age).toBeLessThan(30_000);
    }
    expect(denied.warnings).toEqual([]);
  });

  it('the script asks for it only once, and outlives the loss of its clock', async () => {
    const member = await openUnder({ denied: ['time'] });
    await member.cache.set(1, write('value'));
    await redis.command(
      'DEL',
      (await keysIn(redis)).find((key) => key.endsWith('/clock'))!,
    );
    expect(await commandsDuring(redis, () => member.cache.set(2, write(2)))).not.toHaveProperty(
      'time',
    );
    expect(await member.valueOf(1)).toBe('value');
  });
});

describe('without undeclared keys', () => {
  const forever = write(1, { ttl: Infinity });

  it('eviction takes a second call, which other servers are spared', async () => {
    const calls = [];
    for (const member of [
      await open({ url: redis.url }),
      await openUnder({ declaredKeysOnly: true }),
    ]) {
      const cache = member.cacheOf({ name: `Limited${calls.length}`, max: 1 });
      await cache.set(1, write(1));
      calls.push((await commandsDuring(redis, () => cache.set(2, write(2)))).evalsha);
      expect(await cache.read(1)).toBeUndefined();
    }
    expect(calls).toEqual([1, 2]);
  });

  it('entries that never expire are still swept away', async () => {
    const { cache, store } = await openUnder({ declaredKeysOnly: true });
    const entries = async () => (await keysIn(redis)).filter((key) => key.includes('Users.find'));
    for (let id = 0; id < 30; id++) {
      await cache.set(id, forever);
      await cache.clear();
    }
    await eventually(async () => expect((await entries()).length).toBeLessThan(5));
    await store.clear();
    await eventually(async () => expect(await entries()).toEqual([]));
  });
});

it.each(['UNLINK', 'PUBLISH'])(
  'says once that %s is denied, and works without it',
  async (command) => {
    const member = await openUnder({ denied: [command] }, true);
    for (const value of [1, 2]) {
      await member.cacheOf({ max: 5 }).set(1, write(value));
      expect(await member.valueOf(1)).toBe(value);
    }
    expect(member.warnings).toEqual([expect.stringContaining(command)]);
    expect(member.store.warnings?.()).toEqual(member.warnings);
  },
);
