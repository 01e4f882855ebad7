import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { InvalidationLog } from '../../../lib/stores/memory/invalidation-history.js';

describe('InvalidationLog', () => {
  it('never forgets an invalidation, and is exact for the recent ones', () => {
    const property = fc.property(
      fc.array(fc.nat(30), { maxLength: 100 }),
      fc.nat(30),
      fc.nat(100),
      (names, name, since) => {
        const log = new InvalidationLog<number>(10);
        names.forEach((one, index) => log.record(one, index + 1));
        const truth = names.lastIndexOf(name) + 1 > since;
        if (truth || names.length - since < 5) expect(log.changedSince(name, since)).toBe(truth);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('holds no more than its capacity after two million distinct tags', () => {
    const log = new InvalidationLog<number>(1000);
    for (let tag = 1; tag <= 2_000_000; tag++) log.record(tag, tag);
    const maps = Object.values(log).filter((field) => field instanceof Map);
    expect(maps.reduce((total, map) => total + map.size, 0)).toBe(1000);
  });
});
