import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { eventually, type RedisGroup, startCluster } from '../../support/redis.js';
import { keepsTheContract } from './contract.js';
import { afterTest, keysIn, load, open, request, takeLease, write } from './harness.js';

let cluster: RedisGroup;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(() => cluster.stop());

const ids = Array.from({ length: 64 }, (_, id) => id);

describe('a Cluster', () => keepsTheContract(() => ({ cluster: cluster.urls })));

describe('on a Cluster', () => {
  it("spreads one method's entries over every shard", async () => {
    const { cache } = await open({ cluster: cluster.urls });
    await Promise.all(ids.map((id) => load(cache, id, write(id))));
    for (const server of cluster.servers) {
      expect((await keysIn(server)).filter((key) => key.includes('Users.find'))).not.toEqual([]);
    }
  });

  it.each([
    ['its own connection', () => ({ cluster: cluster.urls })],
    ['a node-redis cluster client', nodeRedisCluster],
    ['an ioredis cluster client', ioredisCluster],
  ])('invalidates local copies of every shard through %s', async (_, connection) => {
    const options = await connection();
    const [reader, writer] = [await open({ ...options, local: true }), await open(options)];
    await Promise.all(ids.map((id) => load(writer.cache, id, write(id, { tags: ['all'] }))));
    expect(await Promise.all(ids.map((id) => reader.valueOf(id)))).toEqual(ids);
    await eventually(() => expect(ids.filter((id) => !reader.cache.instant?.(id))).toEqual([]));

    await writer.settle(writer.store.invalidateTags(['all']));
    expect(ids.filter((id) => reader.cache.instant?.(id))).toEqual([]);
    expect(await Promise.all(ids.map((id) => reader.valueOf(id)))).toEqual(
      ids.map(() => undefined),
    );
  });

  it('stores nothing under a tag while its invalidation has reached only some shards', async () => {
    const [writer, loader] = [
      await open({ cluster: cluster.urls }),
      await open({ cluster: cluster.urls }),
    ];
    const tagged = write('old', { tags: ['tag'] });
    await Promise.all(ids.map((id) => load(loader.cache, id, tagged)));
    const entryKeys = (await keysIn(cluster.servers[0])).filter((key) => key.includes(':='));
    const id = Number(entryKeys[0].split('=')[1]);

    cluster.servers[2].freeze();
    afterTest(() => cluster.servers[2].resume());
    const invalidation = writer.store.invalidateTags(['tag']);
    await eventually(async () => expect(await loader.valueOf(id)).toBeUndefined());
    expect((await loader.cache.claim(id, request({ tags: ['tag'] }))).lease).toBeUndefined();
    const lease = await takeLease(loader.cache, id);
    expect(await loader.cache.commit(id, tagged, lease)).toBe(false);

    cluster.servers[2].resume();
    await writer.settle(invalidation);
    expect(await loader.cache.commit(id, tagged, lease)).toBe(false);
    await loader.cache.release(id, lease);
    await load(loader.cache, id, tagged);
  });

  it('fails no operation and shows no old value while slots move', async () => {
    const [writer, reader] = [
      await open({ cluster: cluster.urls }),
      await open({ cluster: cluster.urls }),
    ];
    let moving = true;
    const traffic = Promise.all(
      ids.slice(0, 32).map(async (id) => {
        for (let version = 0; moving; version++) {
          await writer.cache.set(id, write(version));
          expect([version, undefined]).toContain(await reader.valueOf(id));
        }
      }),
    );
    const moves = async () => {
      for (const slot of [511, 1535, 2595]) await moveSlot(slot, 0, 1);
      for (const slot of [511, 1535, 2595]) await moveSlot(slot, 1, 0);
    };
    await Promise.all([traffic, moves().finally(() => (moving = false))]);

    await writer.ready();
    await Promise.all(ids.map((id) => writer.cache.set(id, write(id))));
    expect(await Promise.all(ids.map((id) => reader.valueOf(id)))).toEqual(ids);
  });

  it('says so when "url" leads to a Cluster', async () => {
    const { store } = await open({ url: cluster.urls[0] });
    await expect(store.ping?.()).rejects.toThrow('Use the "cluster" option');
  });
});

async function nodeRedisCluster() {
  const client = createCluster({ rootNodes: [{ url: cluster.urls[0] }], keyPrefix: 'app:' });
  afterTest(() => client.destroy());
  return { client: await client.connect() };
}

function ioredisCluster() {
  const client = new Cluster([cluster.urls[0]], { keyPrefix: 'app:' });
  afterTest(() => client.disconnect());
  return { client };
}

/** Moves a slot as `redis-cli --cluster reshard` does, but a few keys at a time. */
async function moveSlot(slot: number, from: number, to: number): Promise<void> {
  const [source, target] = [cluster.servers[from], cluster.servers[to]];
  const sourceId = await source.command<string>('CLUSTER', 'MYID');
  const targetId = await target.command<string>('CLUSTER', 'MYID');
  await target.command('CLUSTER', 'SETSLOT', slot, 'IMPORTING', sourceId);
  await source.command('CLUSTER', 'SETSLOT', slot, 'MIGRATING', targetId);
  for (;;) {
    const keys = await source.command<string[]>('CLUSTER', 'GETKEYSINSLOT', slot, 20);
    if (keys.length === 0) break;
    await source.command('MIGRATE', '127.0.0.1', target.port, '', 0, 10_000, 'KEYS', ...keys);
  }
  for (const server of new Set([target, ...cluster.servers])) {
    await server.command('CLUSTER', 'SETSLOT', slot, 'NODE', targetId);
  }
}
