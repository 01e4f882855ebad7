import { describe, expect, it } from '@jest/globals';
import DataLoader from 'dataloader';
import { Cached, CachedBatch, type CachedBatchOptions } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';

const user = (id: number) => ({ id });
const exists = (id: number) => id < 9;
const missing = new Error('no such user');

describe.each(useMemoryAndRedis())('@CachedBatch on %s', (_name, store) => {
  const { serve, logs } = useApps(() => ({ store: store() }));

  async function batch(
    answer: (ids: number[]) => unknown,
    id?: CachedBatchOptions<{ id: number }>['id'],
  ) {
    const asked: number[][] = [];
    class Users {
      @Cached() async findOne(id: number) {
        return exists(id) ? user(id) : null;
      }
      @CachedBatch({ method: 'findOne', id })
      async findMany(ids: readonly number[]): Promise<{ id: number }[]> {
        asked.push([...ids]);
        return answer([...ids]) as never;
      }
    }
    const { service } = await serve(Users);
    const load = (...ids: number[]) =>
      new DataLoader((keys: readonly number[]) => service.findMany(keys)).loadMany(ids);
    return { service, asked, load };
  }

  describe.each([
    ['without', undefined],
    ['with', (row: { id: number }) => row.id],
  ])('%s "id"', (_how, id) => {
    it.each([missing, null])(
      'keeps %s in its slot for DataLoader, and does not store it',
      async (slot) => {
        const { service, asked, load } = await batch(
          (ids) => ids.map((one) => (exists(one) ? user(one) : slot)),
          id,
        );
        expect(await load(9, 1, 2)).toEqual([slot, user(1), user(2)]);
        expect(await load(2, 9, 3, 1)).toEqual([user(2), slot, user(3), user(1)]);
        expect(await service.findMany([1, 1, 3])).toEqual([user(1), user(1), user(3)]);
        expect([await service.findOne(9), asked, logs.warn]).toEqual([
          null,
          [
            [9, 1, 2],
            [9, 3],
          ],
          [],
        ]);
      },
    );

    it("keeps the slot of the single method's null, even before the batch has ever run", async () => {
      const { service, load } = await batch(
        (ids) => ids.map((one) => (exists(one) ? user(one) : null)),
        id,
      );
      await Promise.all([service.findOne(9), service.findOne(1)]);
      expect([await load(9, 1), await load(9, 1)]).toEqual([
        [null, user(1)],
        [null, user(1)],
      ]);
    });
  });

  it.each<[string, (pairs: [number, unknown][]) => unknown]>([
    ['a Map', (pairs) => new Map(pairs)],
    ['an object', (pairs) => Object.fromEntries(pairs)],
    [
      'an object with no prototype',
      (pairs) => Object.assign(Object.create(null), Object.fromEntries(pairs)),
    ],
  ])('gives %s keyed by id, on a hit too', async (_shape, make) => {
    const answer = (ids: number[]) => make(ids.filter(exists).map((id) => [id, user(id)]));
    const { service, asked } = await batch(answer);
    await service.findOne(1);
    for (const ids of [[1], [1, 9, 2], [2, 1], []]) {
      const result = await service.findMany(ids);
      expect(result).toEqual(answer(ids));
      expect(Object.getPrototypeOf(result)).toBe(Object.getPrototypeOf(answer(ids)));
    }
    expect([asked, logs.warn]).toEqual([[[1], [9, 2]], []]);
  });

  it.each<[string, (ids: number[]) => unknown]>([
    ['not in the order of the ids', (ids) => ids.sort().map(user)],
    ['returned 1 items for 2 ids', (ids) => ids.slice(1).map(user)],
    ['not a list, a Map or a plain object', (ids) => new Set(ids)],
  ])('passes on a result untouched and stores none of it: %s', async (why, answer) => {
    const { service } = await batch(answer);
    expect(await service.findMany([2, 1])).toEqual(answer([2, 1]));
    await service.findOne(3);
    expect(await service.findMany([3, 2, 1])).toEqual(answer([3, 2, 1]));
    expect([await service.findOne(1), await service.findOne(2)]).toEqual([user(1), user(2)]);
    expect(logs.warn).toEqual([expect.stringContaining(why)]);
  });
});
