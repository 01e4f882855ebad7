import { describe, expect, it } from '@jest/globals';
import { concat, defer, firstValueFrom, NEVER, type Observable, of, throwError } from 'rxjs';
import {
  Cached,
  CachedBatch,
  CacheEvict,
  type CacheModuleOptions,
  CachePut,
  type CacheService,
} from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';
import { Source, turn, until } from '../support/source.js';

class Users {
  source = new Source();
  writes = new Source();

  @Cached({ tags: (id) => `user:${id}` })
  async find(id: number) {
    return this.source.load(id);
  }

  @Cached({ resultTags: () => 'late' })
  async findLate(id: number) {
    return this.source.load(id);
  }

  @CacheEvict({ method: 'find', args: (id) => [id] }) async byArgs(_id: number) {}
  @CacheEvict({ method: 'find' }) async byMethod() {}
  @CacheEvict({ tags: (id) => `user:${id}` }) async byTags(_id: number) {}
  @CacheEvict({ resultTags: (id) => `user:${id}` }) async byResult() {
    return 1;
  }
  @CacheEvict({ keys: ['plain'] }) async byKeys() {}

  @CachePut({ method: 'find', args: (id) => [id] })
  async save(id: number) {
    return this.writes.load(id);
  }
}

type Way = (users: Users, cache: CacheService) => Promise<unknown>;
const find: Way = (users) => users.find(1);
const plain: Way = (users, cache) => cache.getOrLoad('plain', () => users.source.load());

const WAYS: [string, Way, Way][] = [
  ['args', find, (users) => users.byArgs(1)],
  ['method', find, (users) => users.byMethod()],
  ['tags', find, (users) => users.byTags(1)],
  ['resultTags', find, (users) => users.byResult()],
  ["the handle's invalidate", find, (users, cache) => cache.of(users, 'find').invalidate(1)],
  ["the handle's clear", find, (users, cache) => cache.of(users, 'find').clear()],
  ['invalidateTags', find, (_users, cache) => cache.invalidateTags('other', 'user:1')],
  [
    'a tag that only the result tells',
    (users) => users.findLate(1),
    (_users, cache) => cache.invalidateTags('late'),
  ],
  ['clear', find, (_users, cache) => cache.clear()],
  ['keys', plain, (users) => users.byKeys()],
  ['delete', plain, (_users, cache) => cache.delete('plain')],
];

describe.each(useMemoryAndRedis())('on %s', (name, store) => {
  const { start, serve, logs } = useApps(() => ({ store: store() }));

  describe.each(WAYS)('invalidation by %s', (_way, read, invalidate) => {
    it('drops the entry, and a running load answers its callers but is neither stored nor joined', async () => {
      const { service, cache } = await serve(Users);
      const { source } = service;
      const call = () => read(service, cache);
      await source.answering(call, 'first');
      await invalidate(service, cache);

      const before = [call(), call()];
      await until(() => cache.stats().shared === 1);
      await invalidate(service, cache);
      const after = call();
      await source.started(3);
      source.loads[1].resolve('old');
      expect(await Promise.all(before)).toEqual(['old', 'old']);
      const later = call();
      source.loads[2].resolve('new');
      expect([await after, await later, await call()]).toEqual(['new', 'new', 'new']);
      expect(source.loads).toHaveLength(3);
    });

    it('drops the entries that were built from it, with cascade', async () => {
      class Pages {
        inner?: () => Promise<unknown>;
        @Cached() async middle() {
          return this.inner?.();
        }
        @Cached({ store: 'memory' }) async outer() {
          return this.middle();
        }
      }
      const app = await start([Users, Pages], { cascade: true });
      const [users, pages] = [app.get(Users), app.get(Pages)];
      pages.inner = () => read(users, app.cache);
      await users.source.answering(pages.inner, 'from a hit');
      expect(await pages.outer()).toBe('from a hit');
      for (const value of ['from a load', 'from the next']) {
        await invalidate(users, app.cache);
        expect(await users.source.answering(() => pages.outer(), value)).toBe(value);
        expect((await app.cache.of(pages, 'outer').inspect())?.value).toBe(value);
      }
    });
  });

  it('leaves other entries alone, and shares a load across an unrelated invalidation', async () => {
    const { service, cache } = await serve(Users);
    await service.source.answering(() => service.find(2), 'two');
    const first = service.find(3);
    await service.source.started(2);
    await service.byArgs(1);
    await service.byTags(1);
    const second = service.find(3);
    await until(() => cache.stats().shared === 1);
    service.source.loads[1].resolve('three');
    expect(await Promise.all([service.find(2), first, second])).toEqual(['two', 'three', 'three']);
  });

  it('does not store a running load over set', async () => {
    const { service, cache } = await serve(Users);
    const loading = plain(service, cache);
    await service.source.started(1);
    await cache.set('plain', 'new');
    service.source.loads[0].resolve('old');
    expect([await loading, await cache.get('plain')]).toEqual(['old', 'new']);
  });

  it('does not store a first call, which had no lease, if its key changed meanwhile', async () => {
    class Service {
      version = 1;
      @Cached() find() {
        const read = this.version;
        if (read === 1) this.change();
        return turn(read);
      }
      @CacheEvict({ method: 'find', args: () => [] }) change() {
        this.version++;
      }
    }
    const { service } = await serve(Service);
    expect([await service.find(), await service.find()]).toEqual([1, 2]);
  });

  it('acts on a key in the current partition, or in all when there is none, and on a tag in all', async () => {
    let tenant: string | undefined;
    class Service {
      runs = 0;
      @Cached({ tags: 'all' }) async find(_id: number) {
        return ++this.runs;
      }
      @CacheEvict({ method: 'find', args: (id) => [id] }) async change(_id: number) {}
    }
    const { service, cache } = await serve(Service, { partition: () => tenant });
    const read = async () => {
      const values = [];
      for (tenant of ['a', 'b']) values.push(await service.find(1));
      return values;
    };
    await read();
    await service.change(1);
    expect(await read()).toEqual([1, 3]);
    await cache.invalidateTags('all');
    expect(await read()).toEqual([4, 5]);
    tenant = undefined;
    await service.change(2);
    expect(await read()).toEqual([4, 5]);
    tenant = undefined;
    await service.change(1);
    expect(await read()).toEqual([6, 7]);
  });

  describe('@CacheEvict', () => {
    class Rows {
      version = 0;
      @Cached() async find(_id?: number) {
        return this.version;
      }
      @Cached() async list() {
        return this.version;
      }
    }
    const evictsFind = CacheEvict({ method: 'find' });
    class Writes extends Rows {
      @evictsFind sync() {
        return ++this.version;
      }
      @evictsFind async promise() {
        return (await turn(), ++this.version);
      }
      @evictsFind stream() {
        return defer(() => turn().then(() => ++this.version));
      }
      @evictsFind endless() {
        return concat(
          defer(() => of(++this.version)),
          NEVER,
        );
      }
      @evictsFind syncFailure() {
        throw ++this.version;
      }
      @evictsFind async promiseFailure() {
        await turn();
        throw ++this.version;
      }
      @evictsFind streamFailure() {
        return throwError(() => ++this.version);
      }

      @CacheEvict({ method: 'list' })
      @CacheEvict({ method: 'find', args: (row) => [row.id] })
      async remove(row: { id?: number }) {
        delete row.id;
        this.version++;
      }

      @CacheEvict({
        method: 'find',
        args: () => {
          throw new Error('oops');
        },
      })
      async careless() {
        return ++this.version;
      }
    }

    it.each([
      'sync',
      'promise',
      'stream',
      'endless',
      'syncFailure',
      'promiseFailure',
      'streamFailure',
    ] as const)('acts after %s and before its caller resumes', async (method) => {
      const { service } = await serve(Writes);
      await service.find();
      let outcome: unknown;
      try {
        outcome = service[method]();
        if (method === 'promise' || method === 'promiseFailure') outcome = await outcome;
        else if (method !== 'sync') outcome = await firstValueFrom(outcome as Observable<number>);
      } catch (thrown) {
        outcome = thrown;
      }
      expect([outcome, await service.find()]).toEqual([1, 1]);
    });

    it("reaches the provider's entries from a copy that was made for a transaction", async () => {
      const { service } = await serve(Writes);
      for (const copy of [new Writes(), Object.create(service) as Writes]) {
        await service.find();
        service.version++;
        await copy.promise();
        expect(await service.find()).toBe(service.version);
      }
    });

    it('stacks, and reads its arguments before the method changes them', async () => {
      const { service } = await serve(Writes);
      await Promise.all([service.find(1), service.find(2), service.list()]);
      await service.remove({ id: 1 });
      expect(await Promise.all([service.find(1), service.find(2), service.list()])).toEqual([
        1, 0, 1,
      ]);
    });

    it('clears the method, and says so, when args throws', async () => {
      const { service } = await serve(Writes);
      await service.find(1);
      expect([await service.careless(), await service.find(1)]).toEqual([1, 1]);
      expect(logs.error).toEqual([expect.stringMatching(/Writes.careless .*oops/)]);
    });

    it("reaches another provider's method, also when that provider is a mock", async () => {
      class Admin {
        @CacheEvict({ provider: () => Rows, method: 'find', args: (id) => [id] }) async change(
          _id: number,
        ) {}
      }
      const app = await start([Rows, Admin]);
      const rows = app.get(Rows);
      await rows.find(1);
      rows.version++;
      await app.get(Admin).change(1);
      expect(await rows.find(1)).toBe(1);
      const mocked = await start([{ provide: Rows, useValue: {} }, Admin]);
      await expect(mocked.get(Admin).change(1)).resolves.toBeUndefined();
    });
  });

  describe('@CachePut', () => {
    const stored = async (cache: CacheService, users: Users) =>
      (await cache.of(users, 'find').inspect(1))?.value;

    it("writes the result through with the entry's tags, over a running load", async () => {
      const { service, cache } = await serve(Users);
      const loading = service.find(1);
      await service.source.started(1);
      for (const value of ['saved', 'saved again']) {
        await service.writes.answering(() => service.save(1), value);
        service.source.loads[0].resolve('old');
        expect([await loading, await service.find(1)]).toEqual(['old', value]);
      }
      await cache.invalidateTags('user:1');
      expect(await stored(cache, service)).toBeUndefined();
    });

    it.each([
      [0, 1],
      [1, 0],
    ])('drops the entry when two overlap and end in the order %p, %p', async (...order) => {
      const { service, cache } = await serve(Users);
      const saves = [service.save(1), service.save(1)];
      for (const index of order) {
        service.writes.loads[index].resolve(index);
        await saves[index];
      }
      expect(await stored(cache, service)).toBeUndefined();
    });

    it('drops the entry when it is invalidated meanwhile, when the write fails, and under bypass', async () => {
      let bypass = false;
      const { service, cache } = await serve(Users, { bypass: () => bypass });
      const spoilers = [
        async () => (await service.byArgs(1), service.writes.loads.at(-1)!.resolve('late')),
        async () => service.writes.loads.at(-1)!.reject(new Error('half done')),
        async () => service.writes.loads.at(-1)!.resolve('uncommitted'),
      ];
      for (const spoil of spoilers) {
        await service.source.answering(() => service.find(1), 'old');
        bypass = spoil === spoilers[2];
        const saving = service.save(1).catch(() => undefined);
        await spoil();
        await saving;
        bypass = false;
        expect(await stored(cache, service)).toBeUndefined();
      }
    });

    it("writes an Observable's value into an Observable's entry", async () => {
      class Service {
        @Cached() find(): Observable<string> {
          return of('loaded');
        }
        @CachePut({ method: 'find', args: () => [] }) save() {
          return of('saved');
        }
      }
      const { service } = await serve(Service);
      await firstValueFrom(service.find());
      await firstValueFrom(service.save());
      expect(await firstValueFrom(service.find())).toBe('saved');
    });
  });

  describe('cascade', () => {
    class Nested {
      version = 1;
      @Cached({ ttl: '1m' }) async inner() {
        return this.version;
      }
      @Cached({ ttl: '1h' }) async outer() {
        return this.inner();
      }
      @Cached() async slow(gate: number) {
        const value = await this.inner();
        await gates.load(gate);
        return value;
      }
      @CachePut({ method: 'inner', args: () => [] }) async save() {
        return ++this.version;
      }
    }
    const gates = new Source();

    it('has the outer entry expire no later than the inner one, and follow a put', async () => {
      const { service, cache } = await serve(Nested, { cascade: true });
      await service.outer();
      expect((await cache.of(service, 'outer').inspect())!.ttl).toBeLessThanOrEqual(60_001);
      await service.save();
      expect((await cache.of(service, 'inner').inspect())?.value).toBe(2);
      expect(await service.outer()).toBe(2);
    });

    it('neither stores nor shares an outer load whose inner entry was invalidated', async () => {
      const { service } = await serve(Nested, { cascade: true });
      const count = gates.loads.length;
      const before = service.slow(1);
      const gate = await gates.started(count + 1);
      await service.save();
      const after = service.slow(1);
      const next = await gates.started(count + 2);
      gate.resolve(undefined);
      expect(await before).toBe(1);
      next.resolve(undefined);
      expect([await after, await service.slow(1)]).toEqual([2, 2]);
    });

    it('is off unless asked for', async () => {
      const { service } = await serve(Nested);
      await service.outer();
      await service.save();
      expect(await service.outer()).toBe(1);
    });
  });

  describe('@CachedBatch', () => {
    interface Row {
      id: number;
      lang?: string;
      version?: string;
    }
    class Rows {
      batches = new Source<Row[]>();
      singles: number[] = [];
      @Cached() async findOne(id: number, ..._lang: string[]): Promise<Row> {
        this.singles.push(id);
        if (id > 100) throw new Error('not found');
        return { id };
      }
      @CachedBatch({ method: 'findOne', id: (row) => row.id })
      async findMany(ids: number[], ...lang: string[]) {
        return this.batches.load(ids, ...lang);
      }
    }
    const rows = (...ids: number[]) => ids.map((id) => ({ id }));
    async function batch(options?: CacheModuleOptions) {
      const { service, cache } = await serve(Rows, options);
      const many = (ids: number[], answer: Row[], ...lang: string[]) =>
        service.batches.answering(() => service.findMany(ids, ...lang), answer);
      return { service, cache, many, asked: () => service.batches.loads.map(({ args }) => args) };
    }

    it('asks once for the missing ids, answers in the order asked, and shares entries both ways', async () => {
      const { service, many, asked } = await batch();
      await service.findOne(2);
      expect(await many([3, 2, 1, 3], rows(1, 3))).toEqual(rows(3, 2, 1, 3));
      expect([
        await service.findMany([1, 2]),
        await service.findMany([]),
        await service.findOne(3),
      ]).toEqual([rows(1, 2), [], { id: 3 }]);
      expect([asked(), service.singles]).toEqual([[[[3, 1]]], [2]]);
    });

    it('leaves out an id that was not returned, and lets the single method answer for it', async () => {
      const { service, cache } = await batch();
      const many = service.findMany([1, 404]);
      const load = await service.batches.started(1);
      const one = service.findOne(404).catch((error: Error) => error.message);
      await until(() => cache.stats().shared === 1);
      load.resolve(rows(1));
      expect([await many, await one]).toEqual([rows(1), 'not found']);
    });

    it('makes further arguments part of the key', async () => {
      const { service, many, asked } = await batch();
      for (const lang of ['en', 'fr']) await many([1], [{ id: 1, lang }], lang);
      expect(await service.findOne(1, 'fr')).toEqual({ id: 1, lang: 'fr' });
      expect(asked()).toEqual([
        [[1], 'en'],
        [[1], 'fr'],
      ]);
    });

    it('loads an id once for overlapping batches, and stores none that is invalidated meanwhile', async () => {
      const { service, cache, many, asked } = await batch();
      const both = [service.findMany([1, 2]), service.findMany([2, 3])];
      await service.batches.started(2);
      await cache.of(service, 'findOne').invalidate(1);
      service.batches.loads[0].resolve(rows(1, 2));
      service.batches.loads[1].resolve(rows(3));
      expect(await Promise.all(both)).toEqual([rows(1, 2), rows(2, 3)]);
      await many([1, 2, 3], rows(1));
      expect(asked()).toEqual([[[1, 2]], [[3]], [[1]]]);
    });

    it('passes a failure on, and keeps its order when caching is off', async () => {
      const { service } = await batch();
      const failing = service.findMany([1, 2]);
      (await service.batches.started(1)).reject(new Error('down'));
      await expect(failing).rejects.toThrow('down');
      expect(await (await batch({ enabled: false })).many([2, 1], rows(1, 2))).toEqual(rows(2, 1));
    });

    it('loses no row whose id is spelled otherwise, was not asked for, or repeats', async () => {
      const { many } = await batch();
      expect(await many(['1'] as never, rows(1))).toEqual(rows(1));
      expect(logs.warn).toEqual([]);
      expect(await many([2, 3], rows(2, 3, 3, 4))).toEqual(rows(2, 3, 3, 4));
      expect(logs.warn).toEqual([expect.stringContaining('Check its "id" option')]);
    });

    it('does not wait for itself when one of the two methods calls the other', async () => {
      class Service {
        @Cached() async one(id: number): Promise<Row> {
          return (await this.many([id]))[0];
        }
        @CachedBatch({ method: 'one', id: (row) => row.id }) async many(
          ids: number[],
        ): Promise<Row[]> {
          return rows(...ids);
        }
        @CachedBatch({ method: 'one', id: (row) => row.id }) async each(
          ids: number[],
        ): Promise<Row[]> {
          return Promise.all(ids.map((id) => this.one(id)));
        }
      }
      const { service } = await serve(Service);
      expect([await service.one(1), await service.each([2, 3])]).toEqual([{ id: 1 }, rows(2, 3)]);
    });

    it('passes on what the batch read to its entries, with cascade', async () => {
      class Service {
        version = 'old';
        @Cached() async setting() {
          return this.version;
        }
        @Cached() async one(id: number): Promise<Row> {
          return { id, version: await this.setting() };
        }
        @CachedBatch({ method: 'one', id: (row) => row.id })
        async many(ids: number[]): Promise<Row[]> {
          const version = await this.setting();
          return ids.map((id) => ({ id, version }));
        }
      }
      const { service, cache } = await serve(Service, { cascade: true });
      await service.many([1, 2]);
      service.version = 'new';
      expect((await service.one(2)).version).toBe('old');
      await cache.of(service, 'setting').clear();
      expect((await service.one(2)).version).toBe('new');
    });
  });

  if (name === 'Redis') {
    it('caches a synchronous method in memory, says so once, and invalidates it there', async () => {
      class Service {
        runs = 0;
        @Cached({ tags: 'tag' }) find() {
          return ++this.runs;
        }
        @CacheEvict({ method: 'find', args: () => [] }) change() {}
      }
      const { service, cache } = await serve(Service);
      expect([service.find(), service.find()]).toEqual([1, 1]);
      service.change();
      expect(service.find()).toBe(2);
      await cache.invalidateTags('tag');
      expect(service.find()).toBe(3);
      expect(logs.warn).toEqual([expect.stringContaining('Service.find is synchronous')]);
    });
  }
});

describe('a wrong target', () => {
  const { serve } = useApps();
  class Other {
    uncached() {}
  }

  it.each([
    [CacheEvict({ method: 'missing' }), 'Service.missing, which does not exist'],
    [
      CacheEvict({ method: 'uncached', provider: () => Other }),
      'Other.uncached, which is not @Cached',
    ],
    [CacheEvict({ method: 'find', provider: () => undefined as never }), 'circular import'],
    [CachePut({ method: 'write', args: () => [] }), 'Service.write, which is not @Cached'],
    [CachedBatch({ method: 'missing', id: () => 1 }), 'not a @Cached method'],
  ])('fails at start-up, case %#', async (decorator, message) => {
    class Service {
      @decorator async write() {}
    }
    await expect(serve(Service)).rejects.toThrow(message);
  });

  it.each([
    [CacheEvict({}), 'names nothing'],
    [CacheEvict({ args: () => [], tags: 'a' }), '"method" must be'],
    [CachePut({ method: 'find' } as never), '"args" must be a function'],
  ])('fails where it is declared, case %#', (decorator, message) => {
    expect(() => {
      class Service {
        @decorator async write() {}
      }
      return Service;
    }).toThrow(message);
  });
});
