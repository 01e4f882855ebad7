import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { createSentinel } from 'redis';
import { eventually, startSentinel } from '../../support/redis.js';
import { keepCalling } from './app.js';
import { keepsTheContract } from './contract.js';
import { afterTest, forTest, keysIn, open, write } from './harness.js';

let group: Awaited<ReturnType<typeof startSentinel>>;
beforeAll(async () => void (group = await startSentinel()));
afterAll(() => group.stop());

describe('a Sentinel group', () =>
  keepsTheContract(() => ({ sentinel: { name: group.name, nodes: group.urls } })));

describe('with Sentinel', () => {
  it("works through the application's node-redis sentinel client", async () => {
    const sentinelRootNodes = [{ host: '127.0.0.1', port: group.sentinel.port }];
    const client = await createSentinel({ name: group.name, sentinelRootNodes }).connect();
    afterTest(() => client.destroy());
    const member = await open({ client, local: true });
    await member.cache.set(1, write('value'));
    expect(await member.valueOf(1)).toBe('value');
  });

  it('names a master that the sentinels do not know', async () => {
    const { store } = await open({ sentinel: { name: 'other', nodes: group.urls } });
    await expect(store.ping?.()).rejects.toThrow('no master named "other"');
  });

  it('follows a failover, without the entries whose invalidation was lost', async () => {
    const { name, urls, servers } = await forTest(startSentinel({ downAfter: 1000 }));
    const [master, replica] = servers;
    const member = await open({ sentinel: { name, nodes: urls } });
    await member.cache.set(1, write('old'));
    await eventually(async () => expect(await replica.command('DBSIZE')).toBe(3));

    const expectNoFailedCall = await keepCalling({ sentinel: { name, nodes: urls }, local: true });
    await replica.command('CONFIG', 'SET', 'masterauth', 'cuts it off');
    await master.command('CLIENT', 'KILL', 'TYPE', 'replica');
    await member.cache.delete(1);
    await master.kill();

    expect(await eventually(() => member.valueOf(1))).toBeUndefined();
    expect(await keysIn(replica)).toContainEqual(expect.stringMatching(/=1$/));
    await member.cache.set(1, write('new'));
    expect(await member.valueOf(1)).toBe('new');
    await expectNoFailedCall();
  }, 60_000);
});
