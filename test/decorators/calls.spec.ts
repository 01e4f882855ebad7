import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { NotFoundException } from '@nestjs/common';
import { GraphQLModule, GraphQLSchemaHost, Int, Query, Resolver } from '@nestjs/graphql';
import { Test } from '@nestjs/testing';
import { graphql } from 'graphql';
import { defer, firstValueFrom, type Observable } from 'rxjs';
import {
  Cached,
  CachedBatch,
  type CachedOptions,
  CacheEvict,
  CacheModule,
} from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source, turn, until } from '../support/source.js';

const nameOf = (error: Error) => error.name;

describe.each(useMemoryAndRedis())('on %s', (_name, store) => {
  const { keep, serve, logs } = useApps(() => ({ store: store() }));

  describe('a load that ends in an answer ends the old entry', () => {
    async function stale(options: CachedOptions<[number]>) {
      const source = new Source();
      class Rows {
        @Cached({ ttl: 20, ...options }) async find(_id: number) {
          return source.load();
        }
        @Cached({ ttl: 20, staleIfError: '1h' }) watch(): Observable<unknown> {
          return defer(() => source.load());
        }
        @CachedBatch({ method: 'find', id: () => 1 }) async findMany(
          _ids: number[],
        ): Promise<unknown[]> {
          return [];
        }
      }
      const { service, cache } = await serve(Rows);
      const entry = () => cache.of(service, 'find').inspect(1);
      await source.answering(() => service.find(1), 'row');
      if (options.ttl === undefined) await until(async () => (await entry())!.stale);
      const failing = async (error: Error) => {
        const number = source.loads.length + 1;
        const result = service.find(1);
        (await source.started(number)).reject(error);
        return result;
      };
      return { source, service, cache, entry, failing };
    }
    const unless = (row: unknown) => row === null;

    it.each<[string, CachedOptions<[number]>]>([
      ['"unless"', { unless }],
      ['a function that throws', { resultTags: (row) => (row as string).trim() }],
    ])('when a refresh in the background is left out by %s', async (_how, options) => {
      const { source, service, entry } = await stale({ staleWhileRevalidate: '1h', ...options });
      expect(await service.find(1)).toBe('row');
      (await source.started(2)).resolve(null);
      await until(async () => (await entry()) === undefined);
      expect(await source.answering(() => service.find(1), null)).toBeNull();
    });

    it('so that an outage after a 404 or a null does not bring the row back', async () => {
      const notFound = await stale({ staleIfError: '1h' });
      await expect(notFound.failing(new NotFoundException())).rejects.toThrow(NotFoundException);
      await expect(notFound.failing(new Error('down'))).rejects.toThrow('down');

      class EntityNotFoundError extends Error {}
      const when = (error: unknown) => !(error instanceof EntityNotFoundError);
      const orm = await stale({ staleIfError: { for: '1h', when } });
      await expect(orm.failing(new EntityNotFoundError())).rejects.toThrow(EntityNotFoundError);
      await expect(orm.failing(new Error('down'))).rejects.toThrow('down');

      const nulled = await stale({ staleIfError: '1h', unless });
      expect(await nulled.source.answering(() => nulled.service.find(1), null)).toBeNull();
      await expect(nulled.failing(new Error('down'))).rejects.toThrow('down');
    });

    it('when a batch no longer finds the row', async () => {
      const { service, entry } = await stale({ staleIfError: '1h' });
      expect([await service.findMany([1]), await entry()]).toEqual([[], undefined]);
    });

    it('when the entry is still fresh and is refreshed on demand', async () => {
      const { source, service, cache, entry } = await stale({ ttl: '1h', unless });
      await source.answering(() => cache.of(service, 'find').refresh(1), null);
      expect(await entry()).toBeUndefined();
    });

    it('but not a value that was set during the load', async () => {
      const { cache, source } = await stale({ ttl: '1h' });
      const options = { ttl: 20, staleIfError: '1h', unless };
      await cache.getOrLoad('key', () => 'old', options);
      await until(async () => (await cache.inspect('key'))!.stale);
      const loading = cache.getOrLoad('key', () => source.load(), options);
      const load = await source.started(2);
      await cache.set('key', 'newer', '1h');
      load.resolve(null);
      expect([await loading, await cache.get('key')]).toEqual([null, 'newer']);
    });

    it('but not when the source fails, or a subscriber gives up', async () => {
      const { source, service, cache, failing } = await stale({ staleIfError: '1h' });
      expect(await failing(new Error('down'))).toBe('row');

      const watched = () => cache.of(service, 'watch').inspect();
      await source.answering(() => firstValueFrom(service.watch()), 'row');
      await until(async () => (await watched())?.stale === true);
      const subscription = service.watch().subscribe();
      await source.started(4);
      subscription.unsubscribe();
      await until(() => cache.stats().caches['Rows.watch'].loads === 2);
      await cache.has('a round trip');
      await cache.has('and another');
      expect(await watched()).toMatchObject({ value: ['row'] });
    });
  });

  describe("an abort is its caller's own", () => {
    class Client {
      source = new Source<string>();
      private fetch(signal?: AbortSignal) {
        const never = sleep(60_000, 'late', { signal, ref: false });
        return Promise.race([this.source.load(), never]);
      }
      @Cached({ key: (id) => id }) async get(_id: number, signal?: AbortSignal) {
        return this.fetch(signal);
      }
      @Cached({ key: (id) => id }) async partial(_id: number, options: { signal?: AbortSignal }) {
        return this.fetch(options.signal).catch(() => 'partial');
      }
      @Cached({ key: (id) => id }) async custom(_id: number, signal: AbortSignal) {
        return this.fetch(signal).catch(() => Promise.reject(signal.reason));
      }
    }

    it('so the other 99 callers get the value from one more load', async () => {
      const { service, cache } = await serve(Client);
      const first = new AbortController();
      const signals = [
        first.signal,
        ...Array.from({ length: 99 }, () => new AbortController().signal),
      ];
      const calls = signals.map((signal) => service.get(1, signal).catch(nameOf));
      await until(() => cache.stats().shared === 99);
      first.abort();
      (await service.source.started(2)).resolve('value');
      expect(await Promise.all(calls)).toEqual(['AbortError', ...Array(99).fill('value')]);
      expect([await service.get(1), service.source.loads.length]).toEqual(['value', 2]);
    });

    it('also with a reason of its own, and when the method returns something for it', async () => {
      const { service, cache } = await serve(Client);
      const first = new AbortController();
      const other = new AbortController().signal;
      const calls = [
        service.custom(1, first.signal).catch(String),
        service.custom(1, other),
        service.partial(1, { signal: first.signal }),
        service.partial(1, {}),
      ];
      await until(() => cache.stats().shared === 2);
      first.abort('the client left');
      await service.source.started(4);
      for (const load of service.source.loads.slice(2)) load.resolve('value');
      expect(await Promise.all(calls)).toEqual(['the client left', 'value', 'partial', 'value']);
    });

    it('so a caller that waits can leave, and the load goes on', async () => {
      const { service, cache } = await serve(Client);
      const second = new AbortController();
      const calls = [service.get(1), service.get(1, second.signal).catch(nameOf)];
      await until(() => cache.stats().shared === 1);
      second.abort();
      expect(await calls[1]).toBe('AbortError');
      service.source.loads[0].resolve('value');
      expect([await calls[0], await service.get(1)]).toEqual(['value', 'value']);
    });

    it('also when only the loader knows the signal', async () => {
      const { service, cache } = await serve(Client);
      const controllers = [0, 1, 2, 3].map(() => new AbortController());
      const calls = controllers.map(({ signal }) =>
        cache
          .getOrLoad('key', () =>
            Promise.race([service.source.load(), sleep(60_000, '', { signal, ref: false })]),
          )
          .catch(nameOf),
      );
      await until(() => cache.stats().shared === 3);
      controllers[0].abort();
      controllers[1].abort();
      await service.source.started(4);
      for (const load of service.source.loads.slice(2)) load.resolve('value');
      expect(await Promise.all(calls)).toEqual(['AbortError', 'AbortError', 'value', 'value']);
    });

    it("but the method's own timeout is everybody's failure", async () => {
      const { service, cache } = await serve(Client);
      const calls = [1, 2].map(() => service.get(1, new AbortController().signal).catch(nameOf));
      await until(() => cache.stats().shared === 1);
      service.source.loads[0].reject(Object.assign(new Error(), { name: 'AbortError' }));
      expect([await Promise.all(calls), service.source.loads.length]).toEqual([
        ['AbortError', 'AbortError'],
        1,
      ]);
    });
  });

  describe.each([true, false])('with cascade: %s, a method with no partition', (cascade) => {
    const tenant = new AsyncLocalStorage<string>();
    class Shop {
      @Cached() async prices() {
        return tenant.getStore();
      }
      @Cached({ partition: false }) async catalogue() {
        await turn();
        return this.prices();
      }
      @Cached({ partition: false }) async page() {
        return this.catalogue();
      }
      @Cached({ partition: false }) async failing() {
        throw new Error(await this.prices());
      }
      @Cached({ partition: false }) async countries() {
        return Math.random();
      }
      @Cached() async checkout() {
        return [await this.prices(), await this.countries()];
      }
    }
    const asEach = <T>(call: () => Promise<T>) =>
      Promise.all(['a', 'b'].map((id) => tenant.run(id, call)));
    const shop = () => serve(Shop, { cascade, partition: () => tenant.getStore() });

    it("that calls a partitioned one gives nobody another tenant's result or error", async () => {
      const { service } = await shop();
      for (const method of ['catalogue', 'catalogue', 'page', 'page'] as const) {
        expect(await asEach(() => service[method]())).toEqual(['a', 'b']);
      }
      expect(logs.warn).toEqual([
        expect.stringMatching(/^Shop.catalogue is not cached: .*calls Shop.prices/),
        expect.stringMatching(/^Shop.page is not cached: .*calls Shop.prices/),
      ]);
      expect(await asEach(() => service.failing().catch(String))).toEqual(['Error: a', 'Error: b']);
    });

    it('is cached for all tenants when a partitioned one calls it', async () => {
      const { service } = await shop();
      const [a, b] = await asEach(() => service.checkout());
      expect([b, logs.warn]).toEqual([['b', a[1]], []]);
    });
  });

  it.each(['when', 'key', 'tags', 'unless', 'ttl', 'resultTags', 'partition'])(
    'a call runs uncached, with one warning, when "%s" returns a promise',
    async (option) => {
      for (const promise of [() => Promise.resolve(true), () => Promise.reject(new Error('no'))]) {
        logs.warn.length = 0;
        let runs = 0;
        class Service {
          @Cached({ [option]: promise }) async find(_id: number) {
            return ++runs;
          }
        }
        const { service } = await serve(Service);
        expect([await service.find(1), await service.find(1)]).toEqual([1, 2]);
        expect(logs.warn).toEqual([expect.stringContaining(`"${option}" returned a promise`)]);
      }
    },
  );

  it('a GraphQL resolver that declares no parameters is cached', async () => {
    let runs = 0;
    @Resolver()
    class Counts {
      @Query(() => Int) @Cached() async count() {
        return ++runs;
      }
    }
    const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })];
    const module = await Test.createTestingModule({
      imports: [...imports, CacheModule.forRoot({ store: store() })],
      providers: [Counts],
    }).compile();
    const app = await keep(module).createNestApplication().init();
    const { schema } = app.get(GraphQLSchemaHost);
    const ask = async () =>
      (await graphql({ schema, source: '{count}', contextValue: { socket: process } })).data?.count;
    expect([await ask(), await ask(), await app.get(Counts).count(), logs.warn]).toEqual([
      1,
      1,
      1,
      [],
    ]);
  });

  it('callers that wait out maxWait cause one warning', async () => {
    class Service {
      source = new Source();
      @Cached({ maxWait: 20 }) async find() {
        return this.source.load();
      }
    }
    const { service } = await serve(Service);
    const calls = [service.find(), service.find(), service.find()];
    (await service.source.started(3)).resolve('value');
    expect(await Promise.all(calls)).toEqual(['value', 'value', 'value']);
    expect(logs.warn).toEqual([
      expect.stringMatching(/^Service.find: callers waited 20 ms.*"bypass"/),
    ]);
  });

  describe('an eviction by arguments', () => {
    class Rows {
      @Cached() async typed(_id: number) {}
      @Cached({ key: (id) => String(id) }) async normalised(_id: number) {}
      @CacheEvict({ method: 'typed', args: (id) => [id as number] }) async evictTyped(
        _id: unknown,
      ) {}
      @CacheEvict({ method: 'normalised', args: (id) => [id as number] }) async evictNormalised(
        _id: unknown,
      ) {}
    }
    const fresh = () => {
      class Service {
        @Cached() async find(..._args: unknown[]) {}
        @CacheEvict({ method: 'find', args: (...args) => args }) async evict(..._args: unknown[]) {}
      }
      return serve(Service);
    };

    it.each([
      [[1], ['1'], 'a string for argument 1, where callers pass a number'],
      [[{ id: 'secret' }], [{ id: 1 }], 'a number for argument 1.id, where callers pass a string'],
      [[1, 'en'], [1], 'a list of 1, where callers pass 2 arguments'],
    ])('warns once if callers pass %j and it gives %j', async (passed, given, why) => {
      const { service } = await fresh();
      await service.find(...passed);
      await service.evict(...passed);
      expect(logs.warn).toEqual([]);
      await service.evict(...given);
      await service.evict(...given);
      expect(logs.warn).toEqual([expect.stringContaining(`Service.find gives ${why}`)]);
    });

    it('goes by the declared types in a process that only writes, and by the result of "key"', async () => {
      const { service } = await serve(Rows);
      await service.normalised(1);
      await service.evictNormalised('1');
      await service.evictTyped('1');
      expect(logs.warn).toEqual([
        expect.stringContaining(
          'Rows.typed gives a string for argument 1, where the method declares a number',
        ),
      ]);
    });
  });
});
