import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { createClient } from 'redis';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { afterTest, load, open, request, takeLease, write } from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const SIZE = 500_000;
const BIG = randomBytes(SIZE);
const times = <T>(length: number, make: (index: number) => T) =>
  Promise.all(Array.from({ length }, (_, index) => make(index)));

function bytesIn(reply: unknown): number {
  if (Array.isArray(reply)) return reply.reduce((sum: number, part) => sum + bytesIn(part), 0);
  return Buffer.isBuffer(reply) ? reply.length : 0;
}

/** A store whose replies are measured. */
async function openMeasured() {
  const client = await createClient({ url: redis.url }).connect();
  afterTest(() => client.destroy());
  const send = client.sendCommand.bind(client);
  let clock = 0;
  const calls: { sent: number; answered: number; bytes: number }[] = [];
  client.sendCommand = (async (...args: Parameters<typeof send>) => {
    const sent = clock++;
    const reply = await send(...args);
    calls.push({ sent, answered: clock++, bytes: bytesIn(reply) });
    return reply;
  }) as typeof send;

  async function measure(work: () => Promise<unknown>) {
    calls.length = 0;
    await work();
    const total = (some: typeof calls) => some.reduce((sum, { bytes }) => sum + bytes, 0);
    const inFlightAt = (time: number) =>
      total(calls.filter(({ sent, answered }) => sent <= time && time < answered));
    return {
      values: Math.floor(total(calls) / SIZE),
      mostInFlight: Math.max(...calls.map(({ sent }) => inFlightAt(sent))),
    };
  }
  return { ...(await open({ client })), measure };
}

describe('400 concurrent hits on one entry of 500 KB', () => {
  it('fetch it once, with the script and with MGET, and each get their own value', async () => {
    const { cache, measure } = await openMeasured();
    await cache.set(1, write(BIG));
    for (let round = 0; round < 2; round++) {
      const traffic = await measure(async () => {
        const values = await times(
          400,
          async () => (await cache.claim(1, request())).entry?.value as Buffer,
        );
        values[0].fill(0);
        expect(values.filter((value) => value.equals(BIG))).toHaveLength(399);
      });
      expect(traffic.values).toBe(1);
    }
  });

  it('share replies also when each comes in a tick of its own', async () => {
    const { cache, measure } = await openMeasured();
    await cache.set(1, write(BIG));
    for (let round = 0; round < 2; round++) {
      const { values } = await measure(() =>
        times(100, () => new Promise((resolve) => setImmediate(() => resolve(cache.read(1))))),
      );
      expect(values).toBeLessThan(16);
    }
  });
});

describe('large entries', () => {
  it('are fetched once each, with a few megabytes in flight', async () => {
    const { cache, measure } = await openMeasured();
    await times(40, (id) => cache.set(id, write([id, BIG])));
    for (let round = 0; round < 2; round++) {
      const { values, mostInFlight } = await measure(() =>
        times(40, async (id) => expect(((await cache.read(id))?.value as unknown[])[0]).toBe(id)),
      );
      expect(values).toBe(40);
      expect(mostInFlight).toBeLessThan(6_000_000);
    }
  });

  it('arrive even if one is larger than all the room', async () => {
    const { cache } = await open({ url: redis.url });
    await cache.set(1, write(Buffer.alloc(8_000_000)));
    const { entry, lease } = await cache.claim(1, request({ refresh: true }));
    expect([(entry?.value as Buffer).length, lease?.granted]).toEqual([8_000_000, true]);
  });

  it('are read whole when their tags alone fill the first part', async () => {
    const { cache, store } = await open({ url: redis.url });
    const tags = Array.from({ length: 1000 }, (_, i) => `tag:${i}`);
    await load(cache, 1, write('value', { tags }));
    expect(await cache.read(1)).toMatchObject({ value: 'value', tags });
    await store.invalidateTags(['tag:999']);
    expect(await cache.read(1)).toBeUndefined();
  });
});

describe('a poll', () => {
  it('carries no stale value until it takes over the load', async () => {
    const { cache, measure } = await openMeasured();
    await cache.set(1, write(BIG, { ttl: 1, grace: 600_000 }));
    await eventually(async () => expect((await cache.read(1))?.ttl).toBeLessThan(0));
    const lease = await takeLease(cache, 1);
    const poll = async () => cache.claim(1, request({ freshOnly: true }));
    const { mostInFlight } = await measure(async () => {
      expect(await poll()).toEqual({ lease: { ...lease, granted: false } });
    });
    expect(mostInFlight).toBeLessThan(200);

    await cache.release(1, lease);
    const taken = await poll();
    expect([taken.lease?.granted, (taken.entry?.value as Buffer).length]).toEqual([true, SIZE]);
    await cache.commit(1, write('fresh'), taken.lease!);
    expect((await poll()).entry?.value).toBe('fresh');
  });
});
