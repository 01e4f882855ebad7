import 'reflect-metadata';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import * as common from '@nestjs/common';
import * as core from '@nestjs/core';
import * as errors from '@nestjs/core/errors/exceptions/unknown-dependencies.exception.js';
import * as injector from '@nestjs/core/injector/injector.js';
import type { DataSource, EntityManager } from 'typeorm';
import { Cached, CacheEvict } from '../../../lib/index.js';
import { cachesSettled } from '../../../lib/testing/index.js';
import { useApps } from '../../support/cached-app.js';
import { useMemoryAndRedis } from '../../support/each-store.js';
import { load } from './adapters/adapter.js';
import { newDataSource, typeormQueries } from './adapters/typeorm.js';
import { following, IDS, poolSize, useDatabases } from './harness.js';

// These packages require Nest, which is an ES module. Before Node 24.9, Jest cannot do that.
jest.doMock('@nestjs/common', () => common);
jest.doMock('@nestjs/core', () => core);
jest.doMock('@nestjs/core/errors/exceptions/unknown-dependencies.exception', () => errors);
jest.doMock('@nestjs/core/injector/injector', () => injector);
const require = createRequire(import.meta.url);
const { ClsModule } = require('nestjs-cls') as typeof import('nestjs-cls');
const cls = require('@nestjs-cls/transactional') as typeof import('@nestjs-cls/transactional');
const { TransactionalAdapterTypeOrm } =
  require('@nestjs-cls/transactional-adapter-typeorm') as typeof import('@nestjs-cls/transactional-adapter-typeorm');
const patched = load('typeorm-transactional') as typeof import('typeorm-transactional');

interface Library {
  Transactional(): MethodDecorator;
  /** Returns the modules to import. */
  setUp(source: DataSource): common.DynamicModule[];
  manager(source: DataSource): EntityManager;
}

const LIBRARIES: Record<string, Library> = {
  '@nestjs-cls/transactional': {
    Transactional: () => cls.Transactional(),
    setUp(source) {
      const providers = [{ provide: 'source', useValue: source }];
      const plugin = new cls.ClsPluginTransactional({
        imports: [{ module: class Database {}, providers, exports: providers }],
        adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'source' }),
      });
      return [ClsModule.forRoot({ plugins: [plugin] })];
    },
    manager: () => cls.TransactionHost.getInstance().tx as EntityManager,
  },
  'typeorm-transactional': {
    Transactional: () => patched.Transactional(),
    setUp(source) {
      patched.deleteDataSourceByName('default');
      patched.addTransactionalDataSource(source);
      return [];
    },
    manager: (source) => source.manager,
  },
};
patched.initializeTransactionalContext({ storageDriver: patched.StorageDriver.AUTO });

const createDatabase = useDatabases();
const stores = useMemoryAndRedis();
let source: DataSource;

beforeEach(async () => {
  source = await newDataSource({ url: await createDatabase(), poolSize }).initialize();
});
afterEach(() => source.destroy());

describe.each(Object.entries(LIBRARIES))('%s', (_name, library) => {
  const queries = () => typeormQueries(library.manager(source));

  class Authors {
    loads = 0;
    /** Stands for a source that we cannot follow, and that changes with the commit. */
    version = 1;

    @Cached() async name(id: number) {
      this.loads++;
      return (await queries().author(id))?.name;
    }

    @Cached()
    @library.Transactional()
    async nameInTransaction(id: number) {
      this.loads++;
      return (await queries().author(id))?.name;
    }

    @Cached({ tags: ['version'] }) async currentVersion() {
      return this.version;
    }

    @CacheEvict({ tags: ['version'] }) async rename(id: number, name: string) {
      await queries().save!(id, name);
    }

    @library.Transactional() async inTransaction<T>(work: () => Promise<T>) {
      return work();
    }
  }

  describe('a run in the background', () => {
    const apps = useApps(() => ({ ttl: '1h', refreshAhead: 1e-9 }));

    it('starts outside a transaction, and not inside one', async () => {
      const app = await apps.start([Authors], {}, { imports: library.setUp(source) });
      const authors = app.get(Authors);
      await authors.name(1);
      await sleep(5);
      await authors.inTransaction(() => authors.name(1));
      await cachesSettled();
      expect([authors.loads, apps.logs.warn]).toEqual([1, [expect.stringContaining('no refresh')]]);
      await authors.name(1);
      await cachesSettled();
      expect(authors.loads).toBe(2);
    });
  });

  describe.each(stores)('on %s', (_store, store) => {
    const apps = useApps(() => ({ ...following(), store: store() }));
    const start = async () =>
      (await apps.start([Authors], {}, { imports: library.setUp(source) })).get(Authors);
    afterEach(() => expect(apps.logs.warn).toEqual([]));

    it('shows each of 20 transactions its own write, and keeps only what commits', async () => {
      const authors = await start();
      const names = () => Promise.all(IDS.map((id) => authors.name(id)));
      await names();
      const seen = IDS.map((id) =>
        authors
          .inTransaction(async () => {
            await authors.rename(id, `New ${id}`);
            if (id % 2) throw new Error(await authors.name(id));
            return authors.name(id);
          })
          .catch((error: Error) => error.message),
      );
      expect(await Promise.all(seen)).toEqual(IDS.map((id) => `New ${id}`));
      authors.loads = 0;
      expect(await names()).toEqual(IDS.map((id) => `${id % 2 ? 'Author' : 'New'} ${id}`));
      expect(authors.loads).toBe(10);
    });

    it('repeats a @CacheEvict at the commit', async () => {
      const authors = await start();
      await authors.inTransaction(async () => {
        await authors.rename(1, 'New');
        expect(await authors.currentVersion()).toBe(1);
        authors.version = 2;
      });
      expect(await authors.currentVersion()).toBe(2);
    });

    it('caches a method that is a transaction itself', async () => {
      const authors = await start();
      const names = () => Promise.all(IDS.map((id) => authors.nameInTransaction(id)));
      // The catalog is read only outside a transaction. Until then, a load depends on every write.
      await queries().update(1, 'Author 1');
      await names();
      await authors.rename(1, 'New');
      expect([(await names())[0], authors.loads]).toEqual(['New', 21]);
    });
  });
});
