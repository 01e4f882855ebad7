// The rows of the table. Each `run` resolves to whether the cache did what the title says. If it did
// not, and the row has `options`, it runs again with those. A scenario that goes wrong in any other
// way throws, so that a mistake here cannot pass for a "no".

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { infoOf } from '../harness/redis.mjs';

const NEW = { name: 'new' };

export const SCENARIOS = [
  {
    title: 'A Date comes back from Redis as a Date',
    options: { label: 'with a serializer', serializer: true },
    async run({ start, source }) {
      source.read = () => ({ born: new Date(0) });
      await fill(await start(), source);
      const { born } = await hit(await start(), source);
      return born instanceof Date;
    },
  },
  {
    title: 'A slow load cannot undo an invalidation',
    async run({ start, source }) {
      const cache = await start();
      source.read = async () => {
        // The load has read the old row. Before it returns, the row changes.
        source.read = () => NEW;
        await cache.invalidate(1);
        return { name: 'old' };
      };
      await cache.find(1);
      return (await cache.find(1)).name === 'new';
    },
  },
  {
    title: 'Calls go on while Redis is frozen',
    options: { label: 'with a timeout', timeout: 500 },
    async run({ start, source, redis }) {
      const cache = await start();
      await fill(cache, source);
      redis.freeze();
      const calls = async () => (await cache.find(1)).id === 1 && (await cache.find(2)).id === 2;
      return Promise.race([calls().catch(() => false), sleep(10_000, false, { ref: false })]);
    },
  },
  {
    title: 'One load for all processes',
    async run({ start, source }) {
      const caches = await Promise.all([start(), start()]);
      source.read = () => sleep(1000, NEW);
      await Promise.all(caches.map((cache) => cache.find(1)));
      return source.loads === 1;
    },
  },
  {
    title: 'Memory in front of Redis',
    run: async (trial) => answersFromMemory(await trial.start({ local: true }), trial),
  },
  {
    title: "An invalidation waits for other processes' memory",
    /** Resolves to `undefined` for a cache that keeps nothing in memory. */
    async run(trial) {
      const { start, source, distantUrl } = trial;
      const writer = await start({ local: true });
      if (!(await answersFromMemory(writer, trial))) return undefined;
      const reader = await start({ local: true, url: await distantUrl(50) });
      assert.ok(await answersFromMemory(reader, trial), 'The reader keeps nothing in memory.');
      source.read = () => NEW;
      await writer.invalidate(1);
      return (await reader.find(1)).name === 'new';
    },
  },
  { title: 'Tags', run: (trial) => isInvalidatedBy('user:1', trial) },
  { title: 'Wildcards in tags, as in `user:*`', run: (trial) => isInvalidatedBy('user:*', trial) },
  {
    title: 'Works without Nest',
    async run({ start, source }) {
      try {
        await fill(await start({ withoutNest: true }), source);
        return true;
      } catch (error) {
        if (error.message === 'Nest is not installed.') return false;
        throw error;
      }
    },
  },
];

async function fill(cache, source) {
  await cache.find(1);
  await hit(cache, source);
}

async function hit(cache, source) {
  const { loads } = source;
  const value = await cache.find(1);
  assert.equal(source.loads, loads, 'Expected a hit, and saw a load.');
  return value;
}

/** Whether 20 hits cost Redis fewer than 20 reads of its sockets. A cache may need a moment to get there. */
async function answersFromMemory(cache, { source, redis }) {
  const reads = async () => Number(await infoOf(redis, 'total_reads_processed'));
  await fill(cache, source);
  for (let attempt = 0; attempt < 10; attempt++) {
    const before = await reads();
    for (let call = 0; call < 20; call++) await hit(cache, source);
    if ((await reads()) - before < 20) return true;
    await sleep(100);
  }
  return false;
}

async function isInvalidatedBy(tag, { start, source }) {
  const cache = await start();
  await fill(cache, source);
  source.read = () => NEW;
  await cache.invalidateTag(tag);
  return (await cache.find(1)).name === 'new';
}
