import { beforeAll, describe, expect, it, jest } from '@jest/globals';
import { UnstorableValueError } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';

const { serve } = useApps();

describe('a second copy of the package in one process', () => {
  let other: typeof import('../../lib/index.js');
  beforeAll(() =>
    jest.isolateModulesAsync(async () => {
      other = await import('../../lib/index.js');
    }),
  );

  function rows() {
    class Rows {
      version = 1;

      @other.Cached() async settings() {
        return { version: this.version };
      }

      @other.Cached() async findOne(id: number) {
        return { id, ...(await this.settings()) };
      }

      @other.CachedBatch({ method: 'findOne', id: (row) => row.id })
      async findMany(ids: number[]) {
        const settings = await this.settings();
        return ids.map((id) => ({ id, ...settings }));
      }
    }
    return Rows;
  }

  it('can supply the store', async () => {
    const { service, cache } = await serve(rows(), { store: other.memoryStore() });
    await service.settings();
    expect(await service.settings()).toEqual({ version: 1 });
    expect(cache.stats().hits).toBe(1);
  });

  it('refuses a value with an error that the first does not take for an outage', () => {
    expect(new other.UnstorableValueError('no')).toBeInstanceOf(UnstorableValueError);
  });

  it('has every entry of a batch follow what the batch read, with cascade', async () => {
    const { service, cache } = await serve(rows(), { cascade: true });
    await service.findMany([1, 2]);
    service.version = 2;
    await cache.of(service, 'settings').invalidate();
    expect((await service.findMany([1, 2])).map((row) => row.version)).toEqual([2, 2]);
  });
});
