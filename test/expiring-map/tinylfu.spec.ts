import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { ExpiringMap } from '../../lib/expiring-map/expiring-map.js';
import { hashKey } from '../../lib/expiring-map/policies/hash.js';
import { Sketch } from '../../lib/expiring-map/policies/sketch.js';
import type { PolicyName } from '../../lib/expiring-map/policy.js';

const MAX = 100;
const randoms = fc
  .sample(fc.nat(9999), { seed: 1, numRuns: 10_000, unbiased: true })
  .map((n) => (n + 1) / 10_000);

const loop = randoms.map((_, i) => `loop ${i % (MAX * 1.5)}`);
const skewed = randoms.map((random) => `skewed ${Math.floor(2000 ** random)}`);
const scanned = randoms.map((random, i) =>
  i % 500 < 200 ? `scan ${i}` : `hot ${Math.floor(random * 70)}`,
);
const recent = randoms.map((random, i) => `recent ${Math.floor(i / 10 + Math.log(random) * 25)}`);

/** The hit ratio of the last phase. */
function hitRatio(policy: PolicyName, ...phases: string[][]): number {
  const map = new ExpiringMap({ max: MAX, policy });
  let misses = 0;
  for (const keys of phases) {
    misses = keys.filter((key) => !map.get(key) && map.set(key, true)).length;
  }
  return 1 - misses / randoms.length;
}

describe('tinylfu', () => {
  it.each([
    ['a loop larger than the cache', loop, 0.4],
    ['skewed popularity', skewed, 0.05],
    ['a hot set among scans', scanned, 0.08],
  ])('beats LRU on %s', (_, keys, lead) => {
    expect(hitRatio('tinylfu', keys)).toBeGreaterThan(hitRatio('lru', keys) + lead);
  });

  it('widens its window to keep up with LRU when only recency counts', () => {
    expect(hitRatio('tinylfu', skewed, recent)).toBeGreaterThan(hitRatio('lru', recent) - 0.02);
  });

  it('narrows its window again when frequency counts', () => {
    expect(hitRatio('tinylfu', recent, skewed)).toBeGreaterThan(hitRatio('lru', skewed) + 0.03);
  });

  it('still withstands a loop after its window has grown as far as it can', () => {
    expect(hitRatio('tinylfu', recent, loop, loop)).toBeGreaterThan(0.3);
  });
});

describe('Sketch', () => {
  it('counts up to 15, and lets old counts fade', () => {
    const sketch = new Sketch(64);
    const hash = hashKey('once popular');
    const counts = Array.from(
      { length: 17 },
      () => (sketch.increment(hash), sketch.frequency(hash)),
    );
    expect(counts).toEqual(counts.map((_, i) => Math.min(i + 1, 15)));
    for (let key = 0; key < 3000; key++) sketch.increment(hashKey(key));
    expect(sketch.frequency(hash)).toBeLessThan(8);
  });
});
