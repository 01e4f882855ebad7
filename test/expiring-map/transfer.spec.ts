import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { ExpiringMap, type ExpiringMapDump } from '../../lib/expiring-map/expiring-map.js';
import { POLICY_NAMES } from '../../lib/expiring-map/policy.js';

const saved = JSON.parse(
  readFileSync(new URL('fixtures/dump-v1.json', import.meta.url), 'utf8'),
) as ExpiringMapDump;

beforeEach(() => void jest.useFakeTimers({ now: saved.dumpedAt - 500 }));
afterEach(() => void jest.useRealTimers());

describe('copy', () => {
  it('keeps ages and remaining times, and is independent', () => {
    const map = new ExpiringMap({ ttl: 1000 }).set('a', 1, { ttl: 700 });
    jest.advanceTimersByTime(400);
    const copy = map.copy({ max: 5 }).set('b', 2);
    map.clear();
    expect([...copy.inspectAll()]).toEqual([
      { key: 'a', value: 1, age: 400, ttl: 300 },
      { key: 'b', value: 2, age: 0, ttl: 1000 },
    ]);
  });

  it('counts a new TTL from when each entry was stored', () => {
    const map = new ExpiringMap({ ttl: 1000 }).set('a', 1);
    jest.advanceTimersByTime(400);
    expect(map.copy({ ttl: '5s' }).inspect('a')).toEqual({ value: 1, age: 400, ttl: 4600 });
    expect(map.copy({ ttl: 400 }).size).toBe(0);
  });

  it.each(POLICY_NAMES)('keeps what %s values most, and reports no removal', (policy) => {
    const onRemove = jest.fn();
    const map = new ExpiringMap<number, number>({ policy, onRemove });
    for (let key = 0; key < 10; key++) map.set(key, key);
    map.get(0);
    const best = policy === 'fifo' ? [8, 9] : [9, 0];
    expect([...map.copy({ max: 2 }).keys()]).toEqual(best);
    expect([...map.copy({ maxBytes: 20, sizeOf: () => 10 }).keys()]).toEqual(best);
    expect(onRemove).not.toHaveBeenCalled();
  });
});

describe('dump and load', () => {
  it('writes version 1', () => {
    const map = new ExpiringMap({ ttl: '1m' })
      .set('short', 1, { ttl: '1s' })
      .set('expired', 2, { ttl: 1 })
      .set(7, { name: 'Zoë' })
      .set('forever', null, { ttl: Infinity });
    jest.advanceTimersByTime(500);
    expect(map.dump()).toEqual(saved);
  });

  it('reads version 1, and counts the time spent down', () => {
    jest.setSystemTime(saved.dumpedAt + 10_000);
    const map = new ExpiringMap().set('short', 'newer').load(saved);
    expect([...map.inspectAll()]).toEqual([
      { key: 'short', value: 'newer', age: 0, ttl: Infinity },
      { key: 7, value: { name: 'Zoë' }, age: 10_500, ttl: 49_500 },
      { key: 'forever', value: null, age: 10_500, ttl: Infinity },
    ]);
  });

  it('gives no extra time when the wall clock has gone back', () => {
    jest.setSystemTime(0);
    expect(new ExpiringMap().load(saved).inspect('short')?.ttl).toBe(500);
  });

  const withEntry = (entry: unknown) => ({ ...saved, entries: [...saved.entries, entry] });

  it.each<[string, unknown]>([
    ['the dump must be an object', null],
    ['parse JSON text first', JSON.stringify(saved)],
    ['"version" must be 1. Got 2.', { ...saved, version: 2 }],
    ['"dumpedAt" must be', { ...saved, dumpedAt: 'today' }],
    ['"entries" must be an array', { ...saved, entries: {} }],
    ['entries[3] must be an object with a key', withEntry(['a', 1])],
    ['entries[3].age must be', withEntry({ key: 'a', value: 1, age: -1, ttl: 1 })],
    ['entries[3].ttl must be', withEntry({ key: 'a', value: 1, age: 0 })],
  ])('loads nothing, and says: %s', (message, dump) => {
    const map = new ExpiringMap().set('own', 1);
    expect(() => map.load(dump as never)).toThrow(message);
    expect([...map]).toEqual([['own', 1]]);
  });
});
