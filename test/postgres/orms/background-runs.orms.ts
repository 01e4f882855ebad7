import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import type { EntityManager, MikroORM } from '@mikro-orm/postgresql';
import { Controller, Get, Inject, Scope } from '@nestjs/common';
import { defer, lastValueFrom, type Observable } from 'rxjs';
import { Cached, CachedBatch, type CacheModuleOptions } from '../../../lib/index.js';
import { cachesSettled } from '../../../lib/testing/index.js';
import { useServers } from '../../http/harness.js';
import { useApps } from '../../support/cached-app.js';
import { type Author, load, type Orm, type Queries } from './adapters/adapter.js';
import { ORMS } from './adapters/index.js';
import { newMikroOrm } from './adapters/mikro-orm.js';
import { following, poolSize, useDatabases } from './harness.js';

const createDatabase = useDatabases();
const { RequestContext } = load('@mikro-orm/core') as typeof import('@mikro-orm/core');

/** With each of these, a call 20 ms after the load starts a run in the background. */
const RUNS: [string, CacheModuleOptions][] = [
  ['audit', { ttl: '1h', audit: true }],
  ['refreshAhead', { ttl: '1h', refreshAhead: 1e-6 }],
  ['staleWhileRevalidate', { ttl: '10ms', staleWhileRevalidate: '1h' }],
];
const SLOW: (typeof RUNS)[0] = [
  'staleIfSlow',
  { ttl: '10ms', staleIfSlow: { wait: 0, for: '1h' } },
];
const NOT_RUN = expect.stringContaining('starts no refresh and no audit');

describe("MikroORM's unit of work", () => {
  let orm: MikroORM;
  let runs: number;
  const names = async () => {
    const authors = await orm.em.findAll<Author>('Author', { orderBy: { id: 'asc' } });
    runs++;
    return authors.map(({ name }) => name);
  };
  const inRequest = <T>(work: () => Promise<T>) => RequestContext.create(orm.em, work);
  const leavePending = (em: EntityManager = orm.em) =>
    em.create<Author>('Author', { id: 99, email: 'rejected@example.com', name: 'Rejected' });
  const rejected = () => orm.em.fork().count<Author>('Author', { id: 99 });

  beforeEach(async () => {
    orm = await newMikroOrm({ url: await createDatabase(), poolSize });
    runs = 0;
  });
  afterEach(() => orm.close());

  class Authors {
    @Cached() async all() {
      return names();
    }

    @Cached() stream(): Observable<string[]> {
      return defer(names);
    }

    @Cached() async one(id: number) {
      return (await names())[id - 1];
    }

    @CachedBatch({ method: 'one' }) async many(ids: number[]) {
      const all = await names();
      return ids.map((id) => all[id - 1]);
    }
  }

  describe.each([
    ['with', following],
    ['without', () => ({})],
  ])('%s follow', (_, follow) => {
    const apps = useApps(follow);
    type Started = Awaited<ReturnType<typeof apps.serve<Authors>>>;

    describe.each([...RUNS, SLOW])('is not flushed by %s', (_, options) => {
      it.each<[string, (started: Started) => Promise<unknown>]>([
        ['a method', ({ service }) => service.all()],
        ['a batch', ({ service }) => service.many([1])],
        ['an Observable', ({ service }) => lastValueFrom(service.stream())],
        ['getOrLoad', ({ cache }) => cache.getOrLoad('names', names)],
      ])('of %s', async (_, call) => {
        const started = await apps.serve(Authors, options);
        await inRequest(() => call(started));
        await sleep(20);
        await inRequest(async () => {
          leavePending();
          await call(started);
        });
        await cachesSettled();
        expect([runs, await rejected(), apps.logs.warn]).toEqual([2, 0, []]);
      });
    });
  });

  describe.each(['Express', 'Fastify'] as const)('on a route of %s', (platform) => {
    const { serve } = useServers(platform);

    it.each(RUNS)('is not flushed by %s', async (_, options) => {
      @Controller()
      class Routes {
        @Get() all() {
          return names();
        }
      }
      const middleware = (_request: unknown, _response: unknown, next: () => void) =>
        RequestContext.create(orm.em, () => {
          if (runs > 0) leavePending();
          next();
        });
      const { get } = await serve(Routes, { options, prepare: (app) => app.use(middleware) });
      await get();
      await sleep(20);
      await get();
      await cachesSettled();
      expect([runs, await rejected()]).toEqual([2, 0]);
    });
  });

  describe.each(RUNS)('with %s', (_, options) => {
    const apps = useApps(() => options);

    it("gives the run the caller's tenant, filter parameters and schema", async () => {
      const tenants = new AsyncLocalStorage<{ id: string }>();
      const seen: unknown[] = [];
      const { cache } = await apps.start([], { partition: () => tenants.getStore()?.id });
      const loader = async () => {
        seen.push([tenants.getStore()?.id, orm.em.getFilterParams('tenant'), orm.em.schema]);
        return 1;
      };
      const request = async () => {
        orm.em.setFilterParams('tenant', { id: 7 });
        orm.em.schema = 'seven';
        await tenants.run({ id: 'seven' }, () => cache.getOrLoad('key', loader));
      };
      await inRequest(request);
      await sleep(20);
      await inRequest(request);
      await cachesSettled();
      expect(seen).toEqual(Array(2).fill(['seven', { id: 7 }, 'seven']));
    });

    it("forks an EntityManager in the application's own storage", async () => {
      const storage = new AsyncLocalStorage<EntityManager>();
      orm.config.set('context', () => storage.getStore());
      const { service } = await apps.serve(Authors);
      const newFork = () => orm.em.fork({ useContext: true });
      await storage.run(newFork(), () => service.all());
      await sleep(20);
      await storage.run(newFork(), () => (leavePending(), service.all()));
      await cachesSettled();
      expect([runs, await rejected()]).toEqual([2, 0]);
    });

    it('answers the caller if its EntityManager cannot be forked', async () => {
      const { cache } = await apps.start([]);
      const read = () => cache.getOrLoad('key', async () => 1);
      await read();
      await sleep(20);
      const answer = inRequest(() => {
        orm.em.getContext().fork = () => {
          throw new Error('No fork');
        };
        return read();
      });
      expect([await answer, apps.logs.warn]).toEqual([1, [NOT_RUN]]);
    });

    it.each(['an argument', 'a request-scoped provider'])(
      'starts no run with the EntityManager of %s',
      async (where) => {
        class Scoped {
          constructor(@Inject('em') readonly em: EntityManager) {}

          @Cached({ key: () => 1 }) async count(em = this.em) {
            runs++;
            return (await em.findAll('Author')).length;
          }
        }
        const em = orm.em.fork();
        const isScoped = where !== 'an argument';
        const app = await apps.start([
          { provide: 'em', useValue: isScoped ? em : orm.em },
          { provide: Scoped, useClass: Scoped, scope: isScoped ? Scope.REQUEST : Scope.DEFAULT },
        ]);
        const service = await app.resolve(Scoped);
        const count = () => (isScoped ? service.count() : service.count(em));
        await count();
        await sleep(20);
        await count();
        const awaited = runs;
        await cachesSettled();
        expect(runs).toBe(awaited);
        expect(apps.logs.warn).toContainEqual(NOT_RUN);
      },
    );
  });
});

describe.each(RUNS)('%s', (name, options) => {
  const apps = useApps(() => options);

  /** Calls inside a transaction, and checks that the method has run only while its caller waited. */
  async function expectNoRun(
    inTransaction: (work: (...args: unknown[]) => Promise<void>) => PromiseLike<unknown>,
  ) {
    let runs = 0;
    class Service {
      @Cached({ key: () => 1 }) async read(..._args: unknown[]) {
        await sleep(1);
        return ++runs;
      }
    }
    const { service } = await apps.serve(Service);
    await service.read();
    await sleep(20);
    let answer = 0;
    await inTransaction(async (...args) => void (answer = await service.read(...args)));
    await cachesSettled();
    expect([answer, runs]).toEqual(name === 'staleWhileRevalidate' ? [2, 2] : [1, 1]);
    expect(apps.logs.warn).toEqual([NOT_RUN]);
  }

  it("starts no run in a transaction of Sequelize's CLS", async () => {
    // The namespaces are listed on `process`, of which Jest gives each test file a copy.
    const cls = createRequire(import.meta.url)('cls-hooked');
    const { Sequelize } = load('sequelize') as typeof import('sequelize');
    Sequelize.useCLS(cls.createNamespace('sequelize'));
    const sequelize = new Sequelize(await createDatabase(), { logging: false });
    try {
      await expectNoRun((work) => sequelize.transaction(() => work()));
    } finally {
      Reflect.deleteProperty(Sequelize, '_cls');
      await sequelize.close();
    }
  });

  it("starts no run in MikroORM's em.transactional(), or after em.begin()", async () => {
    const orm = await newMikroOrm({ url: await createDatabase(), poolSize });
    try {
      await expectNoRun(async (work) => {
        await orm.em.transactional(() => work());
        if (name === 'staleWhileRevalidate') return;
        await RequestContext.create(orm.em, async () => {
          await orm.em.begin();
          await work();
          await orm.em.commit();
        });
      });
    } finally {
      await orm.close();
    }
  });

  describe.each(Object.keys(ORMS))('with a transaction of %s', (ormName) => {
    let orm: Orm;
    beforeAll(async () => {
      orm = await ORMS[ormName]({ url: await createDatabase(), poolSize });
    }, 60_000);
    afterAll(() => orm.close());
    const storage = new AsyncLocalStorage<unknown>();
    const within = (work: (handle: unknown) => Promise<void>) =>
      orm.transaction((queries: Queries) => work(queries.handle));

    it('starts no run if it is an argument', () =>
      expectNoRun((work) => within((handle) => work({ transaction: handle }))));

    it("starts no run if it is in the application's own storage", () =>
      expectNoRun((work) => within((handle) => storage.run({ handle }, work))));

    it('runs if the ORM itself is there', async () => {
      let runs = 0;
      const { cache } = await apps.start([]);
      const read = () => cache.getOrLoad('key', async () => (runs++, 1));
      await read();
      await sleep(20);
      await storage.run({ handle: orm.handle }, read);
      await cachesSettled();
      expect([runs, apps.logs.warn]).toEqual([2, []]);
    });
  });

  it('keeps a run from a transaction that its caller begins after the hit', async () => {
    const storage = new AsyncLocalStorage<{ transaction?: object }>();
    const pool = new (load('pg') as typeof import('pg')).Pool({
      connectionString: await createDatabase(),
    });
    const client = await pool.connect();
    const seen: unknown[] = [];
    const { cache } = await apps.start([]);
    const read = () =>
      cache.getOrLoad('key', async () => {
        await sleep(5);
        return seen.push(storage.getStore()?.transaction) > 0;
      });
    await read();
    await sleep(20);
    await storage.run({}, async () => {
      await read();
      storage.getStore()!.transaction = client;
    });
    await cachesSettled();
    client.release();
    await pool.end();
    expect(seen.filter(Boolean)).toHaveLength(0);
  });
});
