import { afterEach, beforeEach, jest } from '@jest/globals';
import { Logger, type ModuleMetadata, type Provider, type Type } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { CacheModule, type CacheModuleOptions, CacheService } from '../../lib/index.js';

/** Starts real applications, closes them after each test, and collects what the cache logs. */
export function useApps(defaults: () => CacheModuleOptions = () => ({})) {
  const open: TestingModule[] = [];
  const logs = {
    warn: [] as string[],
    error: [] as string[],
    debug: [] as string[],
    log: [] as string[],
  };

  beforeEach(() => {
    for (const [level, lines] of Object.entries(logs)) {
      lines.length = 0;
      jest.spyOn(Logger.prototype, level as 'warn').mockImplementation(function (
        this: Logger,
        line,
      ) {
        if (Reflect.get(this, 'context') === 'Cache') lines.push(String(line));
      });
    }
  });
  afterEach(async () => {
    jest.useRealTimers();
    // Closing an application whose start failed rejects with that failure again.
    await Promise.allSettled(open.splice(0).map((app) => app.close()));
    jest.restoreAllMocks();
  });

  const keep = (app: TestingModule) => (open.push(app), app);

  async function start(
    providers: Provider[],
    options: CacheModuleOptions = {},
    more: ModuleMetadata = {},
  ) {
    const imports = [CacheModule.forRoot({ ...defaults(), ...options }), ...(more.imports ?? [])];
    const app = keep(await Test.createTestingModule({ ...more, imports, providers }).compile());
    await app.init();
    return Object.assign(app, { cache: app.get(CacheService) });
  }

  async function serve<T>(type: Type<T>, options?: CacheModuleOptions) {
    const app = await start([type], options);
    return { app, service: app.get(type), cache: app.cache };
  }

  return { start, serve, keep, logs };
}
