import { expect, it } from '@jest/globals';
import { objectionsTo, soak } from '../../../bench/soak/soak.js';

it('serves no stale read and fails no call in a fleet of two releases, through every fault', async () => {
  const report = await soak({ operations: 10_000, seed: 1 });
  expect(objectionsTo(report)).toEqual([]);
  expect(Object.keys(report.faults)).toHaveLength(7);
}, 300_000);
