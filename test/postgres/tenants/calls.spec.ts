import type { AddressInfo } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, NotFoundException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { concatMap, defer, lastValueFrom } from 'rxjs';
import { Cached, CachedBatch, CacheModule, CacheResponse } from '../../../lib/index.js';
import { postgres } from '../../../lib/postgres/index.js';
import { ownersIn, partition, tenant, useTenants } from './harness.js';
import { BY_SETTING, connection, expectOwnRows, inSession, ITEMS, local, REMEDY } from './ways.js';

const { serve, keep, logs, poolOf } = useTenants();

describe.each([
  local(BY_SETTING, `select set_config('app.tenant', $1, true)`),
  local(ITEMS, 'set local search_path = %'),
])('with "$enter", each tenant gets its own rows', (way) => {
  function newRead() {
    const pool = poolOf();
    const query = async () => ownersIn(await connection.getStore()!.query(way.read));
    const read = Object.assign(() => (read.count++, inSession(pool, way, query)), { count: 0 });
    return read;
  }

  async function start(options = {}) {
    const read = newRead();
    class Service {
      @Cached() one(_id: number) {
        return read();
      }

      @CachedBatch({ method: 'one' }) async many(ids: number[]) {
        const owner = await read();
        return new Map(ids.map((id) => [id, owner]));
      }

      @Cached() stream() {
        return defer(read).pipe(concatMap(async (owner) => owner));
      }

      @Cached({ cacheErrors: '1h' }) async fail(): Promise<string> {
        throw new NotFoundException(await read());
      }

      @Cached() async outer() {
        return this.one(1);
      }

      @Cached({ partition }) async partitioned() {
        return this.one(1);
      }

      @Cached() async aroundPartitioned() {
        return this.partitioned();
      }
    }
    const { service, cache } = await serve(Service, options);
    const calls = {
      'a batch': async () => (await service.many([1, 2])).get(2)!,
      'an Observable': () => lastValueFrom(service.stream()),
      'a cached error': () => service.fail().catch((error: Error) => error.message),
      getOrLoad: () => cache.getOrLoad('key', read),
      'a method inside another': () => service.outer(),
      'a method around one with a partition': () => service.aroundPartitioned(),
    };
    return { service, read, calls };
  }

  describe.each([
    'a batch',
    'an Observable',
    'a cached error',
    'getOrLoad',
    'a method inside another',
    'a method around one with a partition',
  ] as const)('from %s', (kind) => {
    it('without a partition', async () => {
      const call = (await start()).calls[kind];
      const names = ['a', 'b', 'a', 'b'];
      expect(await Promise.all(names.map((name) => tenant.run(name, call)))).toEqual(names);
      await expectOwnRows(call);
      expect(logs.warn).toContainEqual(REMEDY);
    });

    it('and with one, from the cache', async () => {
      const { calls, read } = await start({ partition });
      await expectOwnRows(calls[kind]);
      expect(read.count).toBe(2);
      expect(logs.warn).toEqual([]);
    });
  });

  it('from a cached method with a partition, around one without', async () => {
    const { service, read } = await start();
    await expectOwnRows(() => service.partitioned());
    expect(read.count).toBe(2);
  });

  it.each([
    ['without a partition', undefined, 14],
    ['with a partition', partition, 2],
  ])('from a route %s', async (_, partition, loads) => {
    const read = newRead();
    @Controller()
    class Items {
      @Get() @CacheResponse({ sameForAllUsers: true }) find() {
        return read();
      }
    }
    const imports = [CacheModule.forRoot({ follow: postgres(), partition })];
    const module = await Test.createTestingModule({ imports, controllers: [Items] }).compile();
    const app = module.createNestApplication();
    keep(app as never);
    app.use(({ headers }: { headers: { tenant: string } }, _: unknown, next: () => void) =>
      tenant.run(headers.tenant, next),
    );
    await app.listen(0, '127.0.0.1');
    const { port } = app.getHttpServer().address() as AddressInfo;
    await expectOwnRows(async () => {
      const headers = { tenant: tenant.getStore()! };
      return (await fetch(`http://127.0.0.1:${port}`, { headers })).text();
    });
    expect(read.count).toBe(loads);
  });
});
