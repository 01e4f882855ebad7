import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { LEASE_LIFE_MS } from '../../../lib/stores/redis/lifetimes.js';
import { bundle } from '../../support/bundle.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';

let redis: RedisServer;
let children: ChildProcess[] = [];

beforeAll(async () => {
  redis = await startRedis();
  const script = await bundle('test/stores/redis/fixtures/process.ts');
  children = [1, 2, 3, 4].map(() => fork(script, [redis.url], { execArgv: [] }));
  await Promise.all(children.map((child) => once(child, 'message')));
});

afterAll(async () => {
  for (const child of children) child.kill('SIGKILL');
  await redis.stop();
});

/** Has every process ask for a key, and collects who loads it and what the callers get. */
function ask(key: string) {
  const loaders: ChildProcess[] = [];
  const answers: unknown[] = [];
  for (const child of children) {
    child.removeAllListeners('message');
    child.on('message', (message) =>
      message === 'loading' ? loaders.push(child) : answers.push(message),
    );
    child.send(key);
  }
  return { loaders, answers };
}

describe('four processes with 250 callers each', () => {
  it('load once, even when the load outlasts the life of a lease', async () => {
    const { loaders, answers } = ask('slow');
    await eventually(() => expect(loaders).toHaveLength(1));
    await sleep(LEASE_LIFE_MS + 300);
    loaders[0].send('finish');
    await eventually(() => expect(answers).toEqual(children.map(() => [loaders[0].pid])));
    expect(loaders).toHaveLength(1);
  });

  it('load once more when the loading process is killed', async () => {
    const { loaders, answers } = ask('doomed');
    await eventually(() => expect(loaders).toHaveLength(1));
    loaders[0].kill('SIGKILL');
    children = children.filter((child) => child !== loaders[0]);
    await eventually(() => expect(loaders).toHaveLength(2));
    loaders[1].send('finish');
    await eventually(() => expect(answers).toEqual(children.map(() => [loaders[1].pid])));
    expect(loaders).toHaveLength(2);
  });

  it('end by themselves when they have nothing else to do', async () => {
    const exits = children.map(async (child) => (await once(child, 'exit'))[0] as unknown);
    for (const child of children) child.disconnect();
    expect(await Promise.all(exits)).toEqual(children.map(() => 0));
  });
});
