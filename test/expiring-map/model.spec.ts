import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { ExpiringMap } from '../../lib/expiring-map/expiring-map.js';
import { POLICY_NAMES, type PolicyName } from '../../lib/expiring-map/policy.js';

interface Entry {
  readonly value: number;
  readonly storedAt: number;
  readonly expiresAt: number;
  readonly added: number;
  used: number;
  uses: number;
}

/** The lowest is evicted. What tinylfu picks depends on its sketch, so any entry will do. */
const RANKS: Record<PolicyName, (entry: Entry) => number> = {
  fifo: ({ added }) => added,
  lru: ({ used }) => used,
  lfu: ({ uses, used }) => uses * 1e6 + used,
  tinylfu: () => 0,
};

const steps = fc.array(
  fc.record({
    action: fc.constantFrom(
      ...(['set', 'set', 'set', 'set', 'set', 'get', 'get', 'get', 'get'] as const),
      ...(['look', 'delete', 'evict', 'wait', 'count'] as const),
    ),
    key: fc.nat(40),
    value: fc.nat(12),
    ttl: fc.constantFrom(0, 3, 20, 60, 200, 1500, Infinity),
  }),
  { minLength: 100, maxLength: 300 },
);
type Step = typeof steps extends fc.Arbitrary<(infer S)[]> ? S : never;

/** Runs the steps on a map and on a plain `Map` of entries, and compares them after each. */
function compare(policy: PolicyName, max: number, maxBytes: number, script: Step[]): void {
  const model = new Map<number, Entry>();
  let time = 0;
  let current: Step;
  let incoming = 0;

  const alive = () => [...model].filter(([, entry]) => entry.expiresAt > time);
  const bytes = (entries = [...model]) => entries.reduce((sum, [, { value }]) => sum + value, 0);

  function checkEviction(key: number): void {
    strictEqual(alive().length, model.size, 'an expired entry goes first');
    const others = [...model].filter(
      ([other]) => current.action === 'evict' || other !== current.key,
    );
    const ranks = new Map(others.map(([other, entry]) => [other, RANKS[policy](entry)]));
    strictEqual(ranks.get(key), Math.min(...ranks.values()));
    ok(current.action === 'evict' || others.length >= max || bytes(others) + incoming > maxBytes);
  }

  const map = new ExpiringMap<number, number>({
    policy,
    max,
    maxBytes,
    sizeOf: (value) => value,
    onRemove(value, key, reason) {
      const entry = model.get(key);
      strictEqual(entry?.value, value);
      if (reason === 'evicted') checkEviction(key);
      else strictEqual(reason === 'expired', entry.expiresAt <= time);
      model.delete(key);
    },
  });

  script.forEach((step, turn) => {
    const { action, key, value, ttl } = (current = step);
    const old = new Map(alive()).get(key);
    if (action === 'set') {
      map.set(key, (incoming = value), { ttl });
      const { added = turn, uses = 0 } = old ?? {};
      const entry = {
        value,
        storedAt: time,
        expiresAt: time + ttl,
        added,
        used: turn,
        uses: uses + 1,
      };
      if (ttl > 0 && value <= maxBytes) model.set(key, entry);
    } else if (action === 'get') {
      strictEqual(map.get(key), old?.value);
      if (old) Object.assign(old, { used: turn, uses: old.uses + 1 });
    } else if (action === 'look') {
      deepStrictEqual([map.has(key), map.peek(key)], [old !== undefined, old?.value]);
      const info = old && { value: old.value, age: time - old.storedAt, ttl: old.expiresAt - time };
      deepStrictEqual(map.inspect(key), info);
    } else if (action === 'delete') {
      strictEqual(map.delete(key), old !== undefined);
    } else if (action === 'evict') {
      const size = model.size;
      deepStrictEqual([map.evict(), model.size], [size > 0, Math.max(0, size - 1)]);
    } else if (action === 'wait') {
      time += value;
      jest.advanceTimersByTime(value);
    } else {
      deepStrictEqual([map.size, map.bytes], [alive().length, bytes(alive())]);
    }

    ok(model.size <= max && bytes() <= maxBytes);
    const keys = alive().sort(([, a], [, b]) => a.added - b.added);
    strictEqual([...map.keys()].join(), keys.map(([held]) => held).join());
  });

  // A dump walks the policy's lists, which must hold each entry once.
  const dumped = map.dump().entries.map(({ key }) => key);
  expect(dumped.sort()).toEqual([...map.keys()].sort());
  map.clear();
  expect([model.size, map.size, map.bytes]).toEqual([0, 0, 0]);
}

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

describe.each(POLICY_NAMES)('with %s', (policy) => {
  it('behaves as a naive model does', () => {
    const max = fc.constantFrom(1, 2, 5, 20, Infinity);
    const maxBytes = fc.constantFrom(10, 60, Infinity);
    fc.assert(
      fc.property(max, maxBytes, steps, (...args) => compare(policy, ...args)),
      { seed: 1, numRuns: 25 },
    );
  });
});
