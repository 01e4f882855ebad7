import assert from 'node:assert/strict';
import { startSubject } from '../harness/application.mjs';
import { range, shuffled } from '../harness/data.mjs';
import { timeCalls } from '../harness/timing.mjs';

/** Nanoseconds per awaited hit. */
export async function hit(subject, setup) {
  const { running, batch } = await filled(subject, setup);
  const { nanoseconds } = await running.expectLoads(0, () => timeCalls(batch, setup.duration));
  await running.expectLoads(0, () => checkValues(running.providers, setup));
  return nanoseconds;
}

export const hitsPerSecond = async (subject, setup) => 1e9 / (await hit(subject, setup));

/** Nanoseconds per awaited miss. The keys outnumber `max`, and each is evicted before it recurs. */
export async function miss(subject, setup) {
  const { running, batch } = await filled(subject, setup);
  const { nanoseconds } = await running.expectLoads(
    ({ calls }) => calls,
    () => timeCalls(batch, setup.duration),
  );
  // A subject that stored nothing would also miss every time.
  await checkValues(running.providers, setup);
  await running.expectLoads(0, () => checkValues(running.providers, setup));
  return nanoseconds;
}

/** Nanoseconds per awaited call of an async function that has nothing to do with any cache. */
export async function unrelatedPromise(subject, setup) {
  await filled(subject, setup);
  const unrelated = async (id) => ({ id });
  const batch = walker([{ find: unrelated }], setup);
  return (await timeCalls(batch, setup.duration)).nanoseconds;
}

/** Starts the subject and calls every provider once with every key. */
export async function filled(subject, setup) {
  const running = await startSubject(subject, setup);
  const batch = walker(running.providers, setup);
  await fill(batch, setup.keys * running.providers.length);
  return { running, batch };
}

export async function fill(batch, entries) {
  for (let calls = 0; calls < entries;) {
    calls += await batch();
    await new Promise(setImmediate);
  }
}

/**
 * A function that makes the next `batchSize` calls of an endless walk over all providers and keys.
 * Callers take their keys from one sequence, so no two of them ask for the same key at once.
 */
export function walker(providers, { keys, argument, callers = 1, batchSize = 1000 }) {
  const ids = shuffled(keys);
  const argumentOf = argument.of;
  const cursor = { provider: 0, key: 0, left: 0 };
  async function caller() {
    while (cursor.left-- > 0) {
      const provider = providers[cursor.provider];
      const id = ids[cursor.key];
      if (++cursor.provider === providers.length) {
        cursor.provider = 0;
        if (++cursor.key === keys) cursor.key = 0;
      }
      const value = await provider.find(argumentOf(id));
      if (value.id !== id) throw new Error(`Asked for ${id}, and got ${value.id}.`);
    }
  }
  return async () => {
    cursor.left = batchSize;
    await Promise.all(range(callers).map(caller));
    return batchSize;
  };
}

async function checkValues(providers, { keys, argument, value }) {
  for (const provider of providers) {
    for (const id of range(Math.min(keys, 100))) {
      assert.deepEqual(await provider.find(argument.of(id)), value(id));
    }
  }
}
