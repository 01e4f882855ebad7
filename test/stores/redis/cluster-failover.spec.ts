import { expect, it } from '@jest/globals';
import { eventually, startCluster } from '../../support/redis.js';
import { keepCalling } from './app.js';
import { forTest, open, write } from './harness.js';

const ids = Array.from({ length: 64 }, (_, id) => id);

it('resumes after a master is killed, without the entries whose invalidation was lost', async () => {
  const { urls, servers } = await forTest(startCluster({ replicas: true, nodeTimeout: 1000 }));
  const [master, replica] = [servers[0], servers[3]];
  const member = await open({ cluster: urls });
  const values = () => Promise.all(ids.map((id) => member.valueOf(id)));
  await eventually(() => Promise.all(ids.map((id) => member.cache.set(id, write('old')))));
  const replicated = await master.command('DBSIZE');
  await eventually(async () => expect(await replica.command('DBSIZE')).toBe(replicated));

  const expectNoFailedCall = await keepCalling({ cluster: urls, local: true });
  await replica.command('CONFIG', 'SET', 'masterauth', 'cuts it off');
  await master.command('CLIENT', 'KILL', 'TYPE', 'replica');
  await eventually(() => member.store.clear());
  await master.kill();
  await eventually(() => replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER'));

  expect(await eventually(values)).not.toContain('old');
  await eventually(async () => {
    await Promise.all(ids.map((id) => member.cache.set(id, write(id))));
    expect(await values()).toEqual(ids);
  });
  await expectNoFailedCall();
}, 60_000);
