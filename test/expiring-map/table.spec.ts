import { ok, strictEqual } from 'node:assert';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { resolveOptions } from '../../lib/expiring-map/options.js';
import { POLICY_NAMES } from '../../lib/expiring-map/policy.js';
import { LISTS } from '../../lib/expiring-map/slots.js';
import { Table } from '../../lib/expiring-map/table.js';

function checkInvariants(table: Table<number, number>): void {
  const { index, slots, policy, settings } = table;
  const ranked = [...policy.order()];
  strictEqual(ranked.length, index.size);
  strictEqual(new Set(ranked).size, index.size);
  ok(slots.end <= settings.max + LISTS, 'released slots are used again');
  let bytes = 0;
  for (const slot of ranked) {
    strictEqual(index.get(slots.key(slot)), slot);
    strictEqual(slots.previous(slots.next(slot)), slot);
    ok(table.nextExpiry <= slots.expiresAt(slot));
    bytes += slots.size(slot);
  }
  strictEqual(table.bytes, bytes);
}

describe.each(POLICY_NAMES)('a table with %s', (policy) => {
  it('keeps its index, lists, deadlines and byte count in step as it grows and churns', () => {
    const table = new Table<number, number>(resolveOptions({ policy, max: 300, maxBytes: 1500 }));
    const steps = fc.tuple(fc.nat(600), fc.nat(10), fc.nat(2000));
    let fullest = 0;
    fc.sample(steps, { seed: 1, numRuns: 5000, unbiased: true }).forEach(
      ([key, size, ttl], time) => {
        const slot = table.index.get(key);
        if (!slot || size < 4) table.put(key, key, size, time, 0, ttl);
        else if (size < 9) table.policy.touch(slot);
        else table.remove(slot, 'deleted', time);
        if (time % 50 === 0) checkInvariants(table);
        fullest = Math.max(fullest, table.index.size);
      },
    );
    expect(fullest).toBe(300);
  });
});
