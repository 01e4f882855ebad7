import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { MostlyEmptyMap } from '../../lib/util/mostly-empty-map.js';

const KEYS = [1, '1', NaN, 2];

it('MostlyEmptyMap answers as a Map does', () => {
  const steps = fc.array(
    fc.tuple(fc.constantFrom('set', 'delete', 'clear'), fc.constantFrom(...KEYS)),
  );
  const property = fc.property(steps, (list) => {
    const maps = [new MostlyEmptyMap<unknown, object>(), new Map<unknown, object>()];
    list.forEach(([operation, key], index) => {
      for (const map of maps) map[operation](key, { index });
      expect(KEYS.map((one) => maps[0].get(one))).toEqual(KEYS.map((one) => maps[1].get(one)));
    });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
