import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it, jest } from '@jest/globals';
import { Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import Keyv from 'keyv';
import {
  CACHE_MODULE_OPTIONS,
  Cached,
  CacheEvict,
  CacheModule,
  CacheService,
  memoryStore,
} from '../../lib/index.js';
import { bundle } from '../support/bundle.js';
import { useApps } from '../support/cached-app.js';

const { start, serve, keep, logs } = useApps();

@Injectable()
class Users {
  runs = 0;
  @Cached() async find(_secret?: unknown) {
    return ++this.runs;
  }
  @CacheEvict({ method: 'find' }) async change() {}
}

const compile = async (metadata: ModuleMetadata) =>
  keep(await Test.createTestingModule(metadata).compile());
const twice = async (users: Users) => [await users.find(), await users.find()];

describe('forRoot and forRootAsync', () => {
  it('is global, and works with no argument after compile alone', async () => {
    @Injectable()
    class Reader {
      constructor(readonly cache: CacheService) {}
    }
    @Module({ providers: [Reader, Users, { provide: 'made', useFactory: () => new Users() }] })
    class Feature {}
    const app = await compile({ imports: [Feature, CacheModule.forRoot()] });
    for (const token of [Users, 'made']) expect(await twice(app.get(token))).toEqual([1, 1]);
    expect(app.get(Reader).cache.stats().hits).toBe(2);
  });

  @Injectable()
  class Settings {
    @Cached() createCacheOptions() {
      return { enabled: false };
    }
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  it.each([
    [
      'useFactory',
      {
        imports: [SettingsModule],
        inject: [Settings],
        useFactory: async (settings: Settings) => settings.createCacheOptions(),
      },
    ],
    ['useClass', { useClass: Settings }],
    ['useExisting', { imports: [SettingsModule], useExisting: Settings }],
  ])('takes its options by %s, even from a class with a cached method', async (_name, options) => {
    const app = await compile({ imports: [CacheModule.forRootAsync(options)], providers: [Users] });
    expect(await twice(app.get(Users))).toEqual([1, 2]);
  });

  it('refuses a second forRoot', async () => {
    @Module({ imports: [CacheModule.forRoot()] })
    class Feature {}
    await expect(start([], {}, { imports: [Feature] })).rejects.toThrow(/imported more than once/);
  });

  it.each([
    [{ tll: 5 }, /"tll" is not an option/],
    [{ ttl: 'soon' }, /"ttl" must be a duration/],
    [{ enabled: 'no' }, /"enabled" must be true or false/],
    [{ store: 'redis' }, /"store" must be what a store function/],
    [{ store: new Keyv() }, /keyvStore/],
    [{ stores: [new Keyv()] }, /keyvStore/],
    [{ stores: { memory: memoryStore() } }, /named "memory"/],
    [{ classes: [undefined] }, /classes\[0\]/],
  ])('refuses wrong options, case %#', async (options, message) => {
    await expect(start([], options as object)).rejects.toThrow(message);
  });

  it('refuses async options that give no way to make options', () => {
    expect(() => CacheModule.forRootAsync({})).toThrow(/exactly one of/);
    expect(() => CacheModule.forRootAsync({ ttl: 5 } as object)).toThrow(/"ttl" is not an option/);
  });

  it('refuses an unknown store name at start-up', async () => {
    class Reports {
      @Cached({ store: 'dsik' }) async find() {}
    }
    await expect(serve(Reports, { stores: { disk: memoryStore() } })).rejects.toThrow(
      '@Cached on Reports.find: "store" is "dsik", but the stores are "default", "memory", "disk".',
    );
  });

  it('gives its defaults to every cache', async () => {
    const { service } = await serve(Users, { ttl: '5s' });
    jest.useFakeTimers();
    await service.find();
    jest.advanceTimersByTime(5000);
    expect(await service.find()).toBe(2);
  });
});

describe('bypass and debug', () => {
  it('neither reads nor stores while bypass is true, and still evicts', async () => {
    let inTransaction = false;
    const { service } = await serve(Users, { bypass: () => inTransaction });
    await service.find();
    inTransaction = true;
    expect(await Promise.all([service.find(), service.find()])).toEqual([2, 3]);
    inTransaction = false;
    expect(await service.find()).toBe(1);
    inTransaction = true;
    await service.change();
    inTransaction = false;
    expect(await service.find()).toBe(4);
  });

  it.each([false, true])(
    'logs each miss, load and hit, with the text of arguments: %p',
    async (readableKeys) => {
      const { service, cache } = await serve(Users, { debug: true, readableKeys });
      for (const secret of ['hunter2', 'hunter2', 48151623]) await service.find(secret);
      await cache.invalidateTags('token:abc');
      expect(logs.debug.slice(0, 3).map((line) => line.split(' ', 2).join(' '))).toEqual([
        'miss Users.find',
        'load Users.find',
        'hit Users.find',
      ]);
      for (const text of ['hunter2', '48151623', 'token:abc'])
        expect(logs.debug.join().includes(text)).toBe(readableKeys);
    },
  );
});

describe("users' unit tests", () => {
  it('need no module', async () => {
    const users = (await compile({ providers: [Users] })).get(Users);
    expect(await twice(users)).toEqual([1, 1]);
    await users.change();
    expect(await users.find()).toBe(2);
  });

  it.each([[[]], [[CacheModule.forRoot()]]])(
    'can use a mocker that answers to everything, case %#',
    async (imports) => {
      const mock = () =>
        new Proxy({}, { get: (_target, name) => (name === 'then' ? undefined : jest.fn()) });
      const app = keep(
        await Test.createTestingModule({ imports, providers: [Users] })
          .useMocker(mock)
          .compile(),
      );
      await app.init();
      expect(await twice(app.get(Users))).toEqual([1, 1]);
    },
  );

  it('can override the options', async () => {
    const builder = Test.createTestingModule({
      imports: [CacheModule.forRoot()],
      providers: [Users],
    });
    const app = keep(
      await builder.overrideProvider(CACHE_MODULE_OPTIONS).useValue({ enabled: false }).compile(),
    );
    expect(await twice(app.get(Users))).toEqual([1, 2]);
  });
});

describe('closing', () => {
  it('has calls go to the method afterwards, and completes the events', async () => {
    const { app, service, cache } = await serve(Users);
    const complete = jest.fn();
    cache.events.subscribe({ complete });
    await service.find();
    await app.close();
    expect(await twice(service)).toEqual([2, 3]);
    expect(complete).toHaveBeenCalled();
  });

  it('lets go of a closed application, and lets a process with an open one end', async () => {
    const script = await bundle('test/module/fixtures/lifetime.ts');
    const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', script]);
    expect(stdout).toBe('collected\nidle\n');
  });
});
