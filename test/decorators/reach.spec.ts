import { describe, expect, it } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { defer, firstValueFrom, type Observable, of } from 'rxjs';
import { Cached, CacheEvict, CachePut, memoryStore } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source } from '../support/source.js';

describe.each(useMemoryAndRedis())('an invalidation on %s', (name, store) => {
  const { start, serve, logs } = useApps(() => ({ store: store() }));

  function table() {
    const row = { version: 1 };
    class Rows {
      source = new Source();

      @Cached() async find(_id: number) {
        return row.version;
      }

      @CacheEvict({ method: 'find', args: (id) => [id] })
      async update(_id: number, wait?: Promise<unknown>) {
        await wait;
        row.version++;
      }

      @CacheEvict({ method: 'find' })
      async send(): Promise<Observable<number>> {
        return defer(() => of(++row.version));
      }

      @CachePut({ method: 'find', args: () => [1] })
      async sendPut(): Promise<Observable<number>> {
        return defer(() => of(++row.version));
      }
    }
    return { row, Rows };
  }

  describe.each([
    ['a proxy', <T extends object>(service: T) => new Proxy(service, {})],
    ['a copy', <T extends object>(service: T) => Object.create(service) as T],
  ])('with %s of a provider', (_kind, standIn) => {
    it('acts on both, whichever of them it is made through', async () => {
      const { row, Rows } = table();
      const { service, cache } = await serve(Rows);
      const both = [service, standIn(service)];
      const read = () => Promise.all(both.map((one) => one.find(1)));

      for (const one of both) {
        await read();
        await one.update(1);
        expect(await read()).toEqual([row.version, row.version]);
        row.version++;
        await cache.of(one, 'find').invalidate(1);
        expect(await read()).toEqual([row.version, row.version]);
      }
    });

    it('acts on one that was first used during the write', async () => {
      const { service } = await serve(table().Rows);
      const other = standIn(service);
      const write = service.update(1, service.source.load());
      expect(await other.find(1)).toBe(1);
      service.source.loads[0].resolve(undefined);
      await write;
      expect(await other.find(1)).toBe(2);
    });
  });

  it('acts when the write is called without its instance', async () => {
    const { service } = await serve(table().Rows);
    await service.find(1);
    await service.update.call(undefined, 1);
    expect(await service.find(1)).toBe(2);
  });

  it.each(['send', 'sendPut'] as const)(
    'waits for the Observable that an async write returns: %s',
    async (write) => {
      const { service } = await serve(table().Rows);
      const sending = await service[write]();
      expect(await service.find(1)).toBe(1);
      await firstValueFrom(sending);
      expect(await service.find(1)).toBe(2);
    },
  );

  it('reaches an instance of a subclass that a request-scoped factory made', async () => {
    const { row, Rows } = table();
    class TenantRows extends Rows {}
    class Writer {
      @CacheEvict({ provider: () => Rows, method: 'find' }) async update() {
        row.version++;
      }
    }
    const app = await start([
      Writer,
      { provide: Rows, scope: Scope.REQUEST, useFactory: () => new TenantRows() },
    ]);
    const rows = await app.resolve(Rows);
    await rows.find(1);
    await app.get(Writer).update();
    expect(await rows.find(1)).toBe(2);
  });

  it("logs nothing for another provider's method in a named store", async () => {
    class Reader {
      @Cached({ store: 'other' }) async find() {}
    }
    class Writer {
      @CacheEvict({ provider: () => Reader, method: 'find' }) async update() {}
    }
    const app = await start([Reader, Writer], { stores: { other: memoryStore() } });
    await app.get(Writer).update();
    expect(logs.warn).toEqual([]);
  });

  it('says so if it comes too late for a shared store, after the application has closed', async () => {
    const { app, service } = await serve(table().Rows);
    const write = service.update(1, service.source.load());
    await app.close();
    service.source.loads[0].resolve(undefined);
    await write;
    expect(logs.error).toEqual(
      name === 'Redis' ? [expect.stringMatching(/Rows.update failed.*has been closed/)] : [],
    );
  });
});
