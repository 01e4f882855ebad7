import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { nextTurn } from './turns.mjs';

const SLICES = 20;

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Repeats `batch`, which resolves to how many calls it made, for `duration` ms after a warm-up of
 * half that. The event loop turns between batches, so work that a subject defers is paid for too.
 */
export async function timeCalls(batch, duration) {
  const timed = { milliseconds: 0, calls: 0 };
  let calls = 0;
  for (let slice = -SLICES / 2; slice < SLICES; slice++) {
    await nextTurn();
    const start = performance.now();
    let made = 0;
    do {
      made += await batch();
      await setImmediate();
    } while (performance.now() - start < duration / SLICES);
    calls += made;
    if (slice < 0) continue;
    timed.milliseconds += performance.now() - start;
    timed.calls += made;
  }
  await nextTurn(true);
  return { nanoseconds: (timed.milliseconds * 1e6) / timed.calls, calls };
}

export async function microsecondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) * 1000;
}
