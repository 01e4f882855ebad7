import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { ExpiringMap, type ExpiringMapOptions } from '../../lib/expiring-map/expiring-map.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

function recorded(options: ExpiringMapOptions<string, number> = {}) {
  const log: string[] = [];
  const map = new ExpiringMap<string, number>({
    ...options,
    onRemove: (value, key, reason) => log.push(`${key}=${value} ${reason}`),
  });
  return { map, log };
}

describe('ExpiringMap', () => {
  it('takes initial entries and iterates like a Map', () => {
    const entries = Object.entries({ a: 1, b: 2 });
    const map = new ExpiringMap({}, entries);
    map.get('a');
    expect([...map]).toEqual(entries);
    expect([...map.keys()]).toEqual(['a', 'b']);
    expect([...map.values()]).toEqual([1, 2]);
    const seen: unknown[] = [];
    map.forEach(function (this: unknown, ...args) {
      seen.push([this, ...args]);
    }, 'self');
    expect(seen).toEqual(entries.map(([key, value]) => ['self', value, key, map]));
    expect(inspect(map)).toBe(inspect(new Map(entries)));
  });

  it('is empty before its first write', () => {
    const map = new ExpiringMap();
    map.clear();
    expect([map.get(1), map.peek(1), map.inspect(1)]).toEqual([undefined, undefined, undefined]);
    expect([map.has(1), map.delete(1), map.evict()]).toEqual([false, false, false]);
    expect([map.size, map.bytes, map.evictExpired(), [...map]]).toEqual([0, 0, 0, []]);
  });

  it('tells keys apart as a Map does, and holds undefined', () => {
    const keys = [1, '1', 1n, 1.5, NaN, null, undefined, Symbol('a'), {}, Object.create(null), Map];
    const map = new ExpiringMap({ policy: 'tinylfu' });
    keys.forEach((key, i) => map.set(key, i));
    expect(keys.map((key) => map.get(key))).toEqual(keys.map((_, i) => i));
    expect(map.set('nothing', undefined).has('nothing')).toBe(true);
  });

  it('expires an entry at its TTL, however often it is read', () => {
    const map = new ExpiringMap({ ttl: '1s' }).set('a', 1).set('b', 2, { ttl: Infinity });
    jest.advanceTimersByTime(999);
    expect(map.get('a')).toBe(1);
    expect([...map.inspectAll()]).toEqual([
      { key: 'a', value: 1, age: 999, ttl: 1 },
      { key: 'b', value: 2, age: 999, ttl: Infinity },
    ]);
    jest.advanceTimersByTime(1);
    expect([...map.keys()]).toEqual(['b']);
  });

  it('follows changes made during iteration, as a Map does', () => {
    const visit = (map: Map<number, number> | ExpiringMap<number, number>) => {
      for (let key = 0; key < 6; key++) map.set(key, key);
      const seen = [];
      for (const [key, value] of map) {
        seen.push([key, value, map.get(key)]);
        if (key === 0) map.delete(0);
        if (key === 1) map.delete(2);
        if (key === 4) map.clear();
        if (key === 4) map.set(9, 9);
      }
      return seen;
    };
    expect(visit(new ExpiringMap())).toEqual(visit(new Map()));
  });

  it('estimates sizes, and lets a value over maxBytes evict nothing', () => {
    const map = new ExpiringMap({ maxBytes: 10_000 }).set('a', 'x'.repeat(1000));
    map.set('b', 'x'.repeat(20_000));
    expect([...map.keys()]).toEqual(['a']);
    expect(map.bytes).toBeGreaterThanOrEqual(1000);
  });

  it('adds up sizes beyond 32 bits, and refuses a single value of 4 GiB', () => {
    const { map } = recorded({ maxBytes: Infinity, sizeOf: (value) => value });
    map.set('a', 3e9).set('b', 3e9).set('c', 0.5);
    map.set('d', 2 ** 32).delete('a');
    expect([map.size, map.bytes]).toEqual([2, 3e9 + 1]);
  });
});

describe('callbacks', () => {
  it('hear why each entry left', () => {
    const { map, log } = recorded({ max: 2 });
    map.set('a', 1).set('a', 2).set('b', 3).set('c', 4, { ttl: 5 }).delete('b');
    jest.advanceTimersByTime(5);
    map.set('d', 5).clear();
    expect(log).toEqual([
      'a=1 replaced',
      'a=2 evicted',
      'b=3 deleted',
      'c=4 expired',
      'd=5 deleted',
    ]);
  });

  it('are all called when one throws, after the change is complete', () => {
    const left: string[] = [];
    const map = new ExpiringMap<string, number>({
      maxBytes: 2,
      sizeOf: (value) => value,
      onRemove: (_, key) => {
        left.push(key);
        throw new Error(key);
      },
    });
    map.set('a', 1).set('b', 1);
    expect(() => map.set('c', 2)).toThrow(new Error('a'));
    expect([left, [...map], map.bytes]).toEqual([['a', 'b'], [['c', 2]], 2]);
  });

  it('may change the map', () => {
    const map: ExpiringMap<string, number> = new ExpiringMap({
      max: 2,
      onRemove: (value, key) => {
        if (key !== 'a') return;
        map.clear();
        map.set('was a', value);
      },
    });
    map.set('a', 1).set('b', 2).set('c', 3);
    expect([...map]).toEqual([['was a', 1]]);
  });

  it.each([NaN, -1, '1', undefined])('change nothing when sizeOf returns %p', (size) => {
    const { map, log } = recorded({ maxBytes: 5, sizeOf: (value) => value });
    map.set('a', 1);
    expect(() => map.set('a', size as number)).toThrow('"sizeOf" must be');
    expect([[...map], log]).toEqual([[['a', 1]], []]);
  });
});

describe('options', () => {
  it.each<[unknown, string]>([
    [{ max: 0 }, '"max" must be a whole number from 1 up, or Infinity. Got 0.'],
    [{ max: 1.5 }, '"max" must be'],
    [{ max: 'ten' }, '"max" must be'],
    [{ maxBytes: NaN }, '"maxBytes" must be'],
    [{ ttl: -1 }, '"ttl" must be a duration'],
    [{ policy: 'mru' }, '"policy" must be one of lru, lfu, fifo, tinylfu'],
    [{ sizeOf: 1 }, '"sizeOf" must be a function'],
    [{ onRemove: null }, '"onRemove" must be a function'],
    [{ maxAge: 1 }, 'unknown option "maxAge"'],
    [100, 'the options must be an object'],
    [new Map([['a', 1]]), 'the options must be an object'],
  ])('rejects %p', (options, message) => {
    const create = () => new ExpiringMap(options as never);
    expect(create).toThrow(TypeError);
    expect(create).toThrow(message);
  });

  it.each([5000, { ttl: 'soon' }, { tll: 1 }])('rejects %p for set', (options) => {
    expect(() => new ExpiringMap().set('a', 1, options as never)).toThrow('ExpiringMap.set: ');
  });
});
