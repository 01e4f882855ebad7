import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

const SLICES = 10;

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Repeats `batch`, which resolves to how many calls it made, for `duration` ms after a warm-up of
 * half that. The event loop turns between batches, so work that a subject defers is paid for too.
 */
export async function timeCalls(batch, duration) {
  const slices = [];
  let calls = 0;
  for (let slice = -SLICES / 2; slice < SLICES; slice++) {
    const start = performance.now();
    let made = 0;
    do {
      made += await batch();
      await nextTurn();
    } while (performance.now() - start < duration / SLICES);
    if (slice >= 0) slices.push(((performance.now() - start) * 1e6) / made);
    calls += made;
  }
  return { nanoseconds: median(slices), calls };
}

export async function microsecondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) * 1000;
}
