import { describe, expect, it } from '@jest/globals';
import { Controller, Get, HttpException, NotFoundException, Param, Res } from '@nestjs/common';
import { concat, lastValueFrom, type Observable, of, throwError } from 'rxjs';
import { Cached, CachedBatch, CacheResponse } from '../../lib/index.js';
import { essence, PLATFORMS, type Response, until, useServers } from '../http/harness.js';
import { useApps } from '../support/cached-app.js';
import { cachedFunction } from '../support/cached-function.js';
import { useMemoryAndRedis } from '../support/each-store.js';

class NoSuchUser extends NotFoundException {
  constructor(readonly id: number) {
    super({ message: `No user ${id}`, code: 'NO_USER' });
  }
}
const failureOf = (call: Promise<unknown>) =>
  call.then(
    () => undefined,
    (error: Error) => error,
  );
const fail = (error: Error): never => {
  throw error;
};

describe.each(useMemoryAndRedis())('cacheErrors on %s', (_name, store) => {
  const apps = useApps(() => ({ store: store(), cacheErrors: '1h' }));

  it.each(['copy', 'reference', 'freeze'])(
    'throws an equal error, with isolation %s',
    async (isolation) => {
      const unused = () => fail(new Error('This is for results'));
      const options = {
        isolation,
        tags: 'users',
        unless: unused,
        resultTags: unused,
        ttl: unused,
        sizeOf: unused,
      };
      const { find, method, cache } = await cachedFunction(
        apps,
        (id: number) => fail(new NoSuchUser(id)),
        options,
      );
      const miss = await failureOf(find(7));
      Object.assign((await failureOf(find(7))) as object, { id: 'changed by a filter' });
      const hit = await failureOf(find(7));
      expect(hit).toBeInstanceOf(NoSuchUser);
      expect([{ ...hit }, hit?.message, hit?.stack]).toEqual([
        { ...miss },
        miss?.message,
        miss?.stack,
      ]);
      expect(cache.stats()).toMatchObject({ hits: 2, misses: 1 });
      await cache.invalidateTags('users');
      await failureOf(find(7));
      expect(method).toHaveBeenCalledTimes(2);
      expect(apps.logs.warn).toEqual([]);
    },
  );

  it('stores only the errors that do not depend on the caller, or those that "when" picks', async () => {
    const work = (status: number) =>
      fail(status ? new HttpException('', status) : new RangeError());
    const usual = await cachedFunction(apps, work);
    const when = (error: unknown) => error instanceof RangeError;
    const picky = await cachedFunction(apps, work, { cacheErrors: { for: '1h', when } });
    const off = await cachedFunction(apps, work, { cacheErrors: false });
    const stored = async ({ find, method }: typeof usual) => {
      const statuses = [0, 400, 401, 403, 404, 408, 410, 429, 500];
      for (const status of [...statuses, ...statuses]) await failureOf(find(status));
      return statuses.filter(
        (status) => method.mock.calls.filter(([one]) => one === status).length === 1,
      );
    };
    expect([await stored(usual), await stored(picky), await stored(off)]).toEqual([
      [400, 404, 410],
      [0],
      [],
    ]);
  });

  it('lets an error expire, and never serves it as stale', async () => {
    let exists = false;
    const options = { cacheErrors: '20ms', staleWhileRevalidate: '1h' };
    const { find, cache } = await cachedFunction(
      apps,
      () => exists || fail(new NoSuchUser(1)),
      options,
    );
    await failureOf(find());
    exists = true;
    await until(() => find().catch(() => false));
    expect(cache.stats().stale).toBe(0);
  });

  it('fails as each kind of method does, and ends with the entries that it was built on', async () => {
    const runs: string[] = [];
    const run = (name: string) => (runs.push(name), new NoSuchUser(1));
    class Users {
      @Cached({ store: 'memory' }) sync(): number {
        throw run('sync');
      }
      @Cached() observable(): Observable<number> {
        return throwError(() => run('observable'));
      }
      @Cached() partial(): Observable<number> {
        return concat(
          of(1),
          throwError(() => run('partial')),
        );
      }
      @Cached({ tags: 'users' }) async inner() {
        throw run('inner');
      }
      @Cached() async outer() {
        runs.push('outer');
        await this.inner();
      }
    }
    const { service, cache } = await apps.serve(Users, { cascade: true });
    for (let i = 0; i < 2; i++) {
      expect(() => service.sync()).toThrow(NoSuchUser);
      await expect(lastValueFrom(service.observable())).rejects.toThrow(NoSuchUser);
      await expect(lastValueFrom(service.partial())).rejects.toThrow(NoSuchUser);
      await expect(service.inner()).rejects.toThrow(NoSuchUser);
      await expect(service.outer()).rejects.toThrow(NoSuchUser);
    }
    await cache.invalidateTags('users');
    await failureOf(service.outer());
    expect(runs.join(' ')).toBe('sync observable partial inner outer partial outer inner');
  });

  it('shows a stored error to nothing that reads values', async () => {
    const batches: number[][] = [];
    class Users {
      @Cached() async one(id: number): Promise<{ id: number }> {
        throw new NoSuchUser(id);
      }
      @CachedBatch({ method: 'one', id: (user: { id: number }) => user.id })
      async many(ids: number[]) {
        batches.push(ids);
        if (ids.includes(9)) throw new NotFoundException('The batch failed');
        return ids.filter((id) => id > 1).map((id) => ({ id }));
      }
    }
    const { service, cache } = await apps.serve(Users);
    await failureOf(service.one(1));
    expect(await cache.of(service, 'one').inspect(1)).toBeUndefined();
    expect(await service.many([1, 2])).toEqual([{ id: 2 }]);
    expect(batches).toEqual([[1, 2]]);
    await failureOf(service.many([8, 9]));
    await expect(service.one(8)).rejects.toThrow('No user 8');

    await failureOf(cache.getOrLoad('key', () => fail(new NoSuchUser(1))));
    await expect(cache.getOrLoad('key', () => 1)).rejects.toThrow(NoSuchUser);
    expect([await cache.get('key'), await cache.has('key')]).toEqual([undefined, false]);
    expect(await cache.getOrLoad('key', () => 1, { cacheErrors: false })).toBe(1);
    expect(await cache.get('key')).toBe(1);
    await failureOf(cache.getOrLoad('code', () => fail(new NoSuchUser(1))));
    expect(await cache.take('code')).toBeUndefined();
  });

  it('stores no error under the key of arguments that have changed', async () => {
    const { find, method } = await cachedFunction(apps, async (filter: { id: number }) => {
      await Promise.resolve();
      filter.id++;
      throw new NoSuchUser(filter.id);
    });
    await failureOf(find({ id: 1 }));
    await failureOf(find({ id: 1 }));
    expect(method).toHaveBeenCalledTimes(2);
  });

  describe.each(PLATFORMS)('with %s', (platform) => {
    const { serve } = useServers(platform, store);

    it('sends the same response until a write, unless the error came with a header', async () => {
      let runs = 0;
      @Controller()
      @CacheResponse({ cacheErrors: '1h', tags: 'users' })
      class Users {
        @Get('users/:id') find(@Param('id') id: string) {
          runs++;
          throw new NoSuchUser(Number(id));
        }
        @Get('header') header(@Res({ passthrough: true }) response: Response) {
          response.header('x-run', String(++runs));
          throw new NotFoundException();
        }
      }
      const { get, cache } = await serve(Users);
      const [miss, hit] = [await get('/users/1'), await get('/users/1')];
      expect(essence(hit)).toEqual(essence(miss));
      expect([hit.status, hit.cache, runs]).toEqual([404, 'HIT', 1]);
      await cache.invalidateTags('users');
      await get('/users/1');
      await get('/header');
      expect((await get('/header')).headers['x-run']).toBe('4');
    });
  });
});
