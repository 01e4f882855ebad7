import { afterAll, beforeAll, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { Shard } from '../../../lib/stores/redis/shard.js';
import { eventually, type RedisServer, startRedis } from '../../support/redis.js';
import { open, write } from './harness.js';

let redis: RedisServer;
beforeAll(async () => void (redis = await startRedis()));
afterAll(() => redis.stop());

const KEYS = [0, 1, 2, 3];
const tagsOf = (key: number) => Array.from({ length: 100 }, (_, row) => `row ${key}.${row}`);
const openBoth = async () => [await open({ url: redis.url }), await open({ url: redis.url })];

it('a hit on an entry with many tags reads the latest invalidations, and not a field for each tag', async () => {
  const [reader, writer] = await openBoth();
  await writer.cache.set(1, write('list', { tags: tagsOf(1) }));
  const readFields = jest.spyOn(Shard.prototype, 'readFields');
  await eventually(async () => {
    readFields.mockClear();
    await writer.store.invalidateTags(['other']);
    expect(await reader.valueOf(1)).toBe('list');
    expect(readFields.mock.calls.map(([names]) => names.length < 40)).toEqual([true]);
  });
  readFields.mockRestore();
});

it('such an entry is a hit exactly while none of its tags is invalidated or marked', async () => {
  const [reader, writer] = await openBoth();
  const step = fc.record({
    act: fc.constantFrom('others', 'others', 'others', 'own', 'mark', 'clear', 'store', 'store'),
    key: fc.constantFrom(...KEYS),
    // Sometimes more lines are new than the reader asks for.
    others: fc.oneof({ weight: 9, arbitrary: fc.nat(3) }, { weight: 1, arbitrary: fc.nat(40) }),
    reads: fc.subarray(KEYS),
  });
  const stored = new Set<number>();
  let hits = 0;
  for (const [index, one] of fc.sample(step, { seed: 7, numRuns: 400 }).entries()) {
    const { act, key } = one;
    const own = tagsOf(key)[index % 100];
    const others = Array.from({ length: one.others }, (_, at) => `other ${index}.${at}`);
    const mark = { id: `m${index}`, tags: [own], life: 60_000 };
    if (act === 'store') await writer.cache.set(key, write(key, { tags: tagsOf(key) }));
    else if (act === 'clear' && one.others === 0) await writer.cache.clear();
    else if (act === 'mark') await writer.store.mark!(mark);
    else if (act === 'own') await writer.store.invalidateTags([...others, own, ...others]);
    else await writer.store.invalidateTags(others);
    if (act === 'store') stored.add(key);
    if (act === 'own') stored.delete(key);
    if (act === 'clear' && one.others === 0) stored.clear();

    const isShown = (read: number) => stored.has(read) && !(act === 'mark' && read === key);
    const expected = one.reads.map((read) => (isShown(read) ? read : undefined));
    expect(await Promise.all(one.reads.map((read) => reader.valueOf(read)))).toEqual(expected);
    hits += one.reads.filter(isShown).length;
    if (act === 'mark') await writer.store.unmark!(mark, []);
  }
  expect(hits).toBeGreaterThan(200);
});
