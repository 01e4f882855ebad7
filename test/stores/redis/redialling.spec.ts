import { fork } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { bundle } from '../../support/bundle.js';
import { eventually, startRedis } from '../../support/redis.js';
import { afterTest, forTest, load, open, request, write } from './harness.js';

/** An address that can move to another server. Connections that are open stay where they are. */
async function startEndpoint(port: number) {
  const sockets: Socket[] = [];
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    client.pipe(server).pipe(client);
    for (const socket of [client, server]) sockets.push(socket.on('error', () => undefined));
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const closeConnections = () => sockets.forEach((socket) => socket.destroy());
  return {
    url: `redis://127.0.0.1:${(listener.address() as AddressInfo).port}`,
    moveTo: (next: number) => void (port = next),
    connections: () => sockets.length / 2,
    closeConnections,
    /** As a firewall does: nothing passes any more, and neither side is told. */
    forgetConnections: () => sockets.forEach((socket) => socket.unpipe()),
    stop: () => (listener.close(), closeConnections()),
  };
}

describe('when the address moves to a promoted replica', () => {
  async function failedOver() {
    const [primary, promoted] = [await forTest(startRedis()), await forTest(startRedis())];
    const endpoint = await forTest(startEndpoint(primary.port));
    const [member, other] = [await open({ url: endpoint.url }), await open({ url: promoted.url })];
    await primary.command('REPLICAOF', '127.0.0.1', promoted.port);
    endpoint.moveTo(promoted.port);
    return { member, other, endpoint };
  }

  it('delivers the very first invalidation there', async () => {
    const { member, other, endpoint } = await failedOver();
    await other.cache.set(1, write('old', { tags: ['tag'] }));
    await other.cache.set(2, write('old'));
    await Promise.all([member.store.invalidateTags(['tag']), member.cache.delete(2)]);
    expect([await other.valueOf(1), await other.valueOf(2)]).toEqual([undefined, undefined]);
    expect(endpoint.connections()).toBe(2);
  });

  it('follows it in a process that only reads and loads', async () => {
    const { member, other } = await failedOver();
    await eventually(async () =>
      expect((await member.cache.claim(1, request())).lease?.granted).toBe(true),
    );
    await load(member.cache, 2, write('new'));
    expect(await other.valueOf(2)).toBe('new');
  });
});

describe('a process that is frozen between requests', () => {
  it.each([
    ['own', 'forgetConnections'],
    ['own', 'closeConnections'],
    ['ioredis', 'closeConnections'],
  ] as const)('delivers an invalidation over its %s client after %s', async (client, fault) => {
    const redis = await forTest(startRedis());
    const endpoint = await forTest(startEndpoint(redis.port));
    const other = await open({ url: redis.url, prefix: 'shop' });
    await other.cache.set(1, write('old', { tags: ['tag'] }));
    const child = fork(await bundle('test/stores/redis/fixtures/lambda.ts'), [
      endpoint.url,
      client,
    ]);
    afterTest(() => child.kill('SIGKILL'));
    await once(child, 'message');

    child.kill('SIGSTOP');
    endpoint[fault]();
    await sleep(300);
    child.send('tag');
    child.kill('SIGCONT');
    const [outcome] = (await once(child, 'message')) as unknown[];
    child.kill('SIGSTOP');

    expect(outcome).toBe('invalidated');
    expect(await other.valueOf(1)).toBeUndefined();
    expect(endpoint.connections()).toBe(2);
  });
});

describe('a connection that has been quiet', () => {
  it('has sent nothing, and is kept when Redis is only slow', async () => {
    const redis = await forTest(startRedis());
    const member = await open({ url: redis.url, timeout: 300 });
    await member.ready();
    const connections = async () =>
      (await redis.command<string>('CLIENT', 'LIST')).match(/^id=\d+(?=.*cmd=eval)/gm);
    const before = await connections();
    await redis.command('CONFIG', 'RESETSTAT');
    await sleep(1100);
    expect(await redis.command('INFO', 'commandstats')).not.toMatch(/eval|ping|get/);

    redis.freeze();
    const read = member.cache.read(1);
    await sleep(200);
    redis.resume();
    await read;
    expect(await connections()).toEqual(before);
  });
});
