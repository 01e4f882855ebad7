import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { importSubject, startApplication, startSubject } from '../harness/application.mjs';
import { range } from '../harness/data.mjs';
import { median } from '../harness/timing.mjs';
import { fill, filled, walker } from './calls.mjs';

/** Bytes kept per entry beyond its value, once the entry has been stored and hit. */
export async function overheadPerEntry(subject, setup) {
  const values = range(setup.keys).map((id) => ({ id }));
  const providers = [];
  const batch = walker(providers, setup);
  await importSubject(subject);
  const before = await retainedBytes();
  const running = await startSubject(subject, { ...setup, value: (id) => values[id] });
  providers.push(...running.providers);
  await fill(batch, setup.keys);
  await running.expectLoads(0, () => fill(batch, setup.keys));
  const after = await retainedBytes();
  await running.expectLoads(0, batch);
  return (after - before) / values.length;
}

/** Bytes that a hit allocates. The calls are not awaited, because an `await` allocates too. */
export async function allocatedPerHit(subject, setup) {
  const { running } = await filled(subject, setup);
  const [provider] = running.providers;
  const args = range(setup.keys).map(setup.argument.of);
  const answers = args.map(() => undefined);
  const callAll = () => {
    for (let i = 0; i < args.length; i++) answers[i] = provider.find(args[i]);
  };
  const allocatedBy = (work) => {
    const before = getHeapStatistics().used_heap_size;
    work();
    return getHeapStatistics().used_heap_size - before;
  };
  const samples = [];
  await running.expectLoads(0, async () => {
    for (let pass = 0; pass < 600; pass++) {
      samples.push(allocatedBy(callAll) - allocatedBy(() => undefined));
      await Promise.all(answers);
      await nextTurn();
    }
  });
  assert.deepEqual(await Promise.all(answers), range(setup.keys).map(setup.value));
  // The later passes run optimised code, and the median leaves out those with a collection.
  return Math.max(0, median(samples.slice(-200)) / args.length);
}

/** Bytes kept per provider whose cached method was called once. Nest's share is included. */
export async function bytesPerIdleCache(subject, setup) {
  const module = await importSubject(subject);
  const modules = range(setup.caches).map(() => module);
  const load = async (id) => setup.value(id);
  const before = await retainedBytes();
  const { providers } = await startApplication(modules, { ...setup, load });
  for (const provider of providers) assert.deepEqual(await provider.find(1), setup.value(1));
  return ((await retainedBytes()) - before) / providers.length;
}

async function retainedBytes() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  // The memory of a dead typed array is released after the collection that finds it.
  for (let pass = 0; pass < 2; pass++) {
    await nextTurn();
    collect();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
