import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { ByteBudget } from '../../../lib/stores/memory/byte-budget.js';

describe('a budget', () => {
  it('always evicts from its largest cache, as caches grow, shrink and leave', () => {
    const steps = fc.array(fc.tuple(fc.nat(19), fc.option(fc.nat(1000))), {
      minLength: 80,
      maxLength: 80,
    });
    const property = fc.property(steps, (changes) => {
      const budget = new ByteBudget(0);
      let evictedFrom = 0;
      const caches = Array.from({ length: 20 }, (_, index) => ({
        evictFor: () => (evictedFrom = index) >= 0,
      }));
      const shares = caches.map((cache) => budget.join(new WeakRef(cache)));
      for (const [index, bytes] of changes) {
        if (bytes === null) {
          budget.leave(shares[index]);
          shares[index] = budget.join(new WeakRef(caches[index]));
        } else budget.resize(shares[index], bytes - shares[index].bytes);
        const sizes = shares.map((share) => share.bytes);
        expect(budget.used).toBe(sizes.reduce((sum, size) => sum + size));
        expect(budget.evict() ? sizes[evictedFrom] : 0).toBe(Math.max(...sizes));
      }
    });
    fc.assert(property, { seed: 1, numRuns: 10 });
  });
});
