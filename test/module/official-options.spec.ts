import { describe, expect, it, jest } from '@jest/globals';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cached, CacheModule, memoryStore } from '../../lib/index.js';

@Injectable()
class Users {
  @Cached() async find() {}
  @Cached() async list() {}
}

/** Starts and closes an application, and returns the lines that the cache has logged. */
async function linesOf(imports: ModuleMetadata['imports']): Promise<unknown[]> {
  const log = jest.fn();
  const module = await Test.createTestingModule({ imports, providers: [Users] })
    .setLogger({ log, warn: log, error: log })
    .compile();
  await module.init();
  await module.close();
  return log.mock.calls.filter(([, context]) => context === 'Cache').map(([line]) => line);
}

describe('what a user of @nestjs/cache-manager types', () => {
  it('may have "isGlobal: true"', async () => {
    const useFactory = () => ({});
    expect(await linesOf([CacheModule.forRoot({ isGlobal: true })])).toHaveLength(1);
    expect(await linesOf([CacheModule.forRootAsync({ isGlobal: true, useFactory })])).toHaveLength(
      1,
    );
    await expect(linesOf([CacheModule.forRoot({ isGlobal: false as never })])).rejects.toThrow(
      'always global',
    );
  });

  it.each([
    ['register', 'write CacheModule.forRoot()'],
    ['registerAsync', 'write CacheModule.forRootAsync()'],
    ['forFeature', 'remove it'],
  ] as const)('gets told what to write in place of %s', (method, advice) => {
    expect(() => CacheModule[method]({})).toThrow(advice);
  });

  it('gets told what to write in place of extraProviders', () => {
    const options = { useFactory: () => ({}), extraProviders: [Users] };
    expect(() => CacheModule.forRootAsync(options)).toThrow('imports: [ThatModule]');
  });
});

describe('a healthy start', () => {
  it('logs one line with the number of caches and each store', async () => {
    expect(await linesOf([CacheModule.forRoot({ stores: { hot: memoryStore() } })])).toEqual([
      'Started with 2 caches. Stores: default (memory), hot (memory).',
    ]);
  });
});
