import assert from 'node:assert/strict';
import { afterEach, describe, mock } from 'node:test';
import type { INestApplication, Type } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { CacheModule, type CacheModuleOptions, CacheService } from 'nestjs-cached';
import { redisStore } from 'nestjs-cached/redis';
import { Pool } from 'pg';
import { useRedis } from './servers.js';

export type StoreName = 'memory' | 'Redis';

export interface RunningApp {
  readonly app: INestApplication;
  readonly cache: CacheService;
  /** The warnings and errors logged so far. A test fails unless it takes them out. */
  readonly warnings: string[];
  loads(cacheName: string): number;
  request(path: string, init?: RequestInit): Promise<Answer>;
}

export interface Answer {
  readonly status: number;
  readonly xCache: string | null;
  readonly body: unknown;
}

/** A root module reads the environment as it loads, so it is imported after the servers start. */
export type Start = (root: Promise<{ AppModule: Type }>) => Promise<RunningApp>;

/** Declares the tests twice: with the page's options, and with a Redis store added to them. */
export async function onEachStore(declare: (start: Start, store: StoreName) => void) {
  const { url } = await useRedis();
  let added: CacheModuleOptions = {};
  addToModuleOptions(() => added);

  for (const store of ['memory', 'Redis'] as const) {
    describe(`on ${store}`, () => {
      const started: RunningApp[] = [];
      afterEach(() => stopAll(started.splice(0)));
      declare(async (root) => {
        // The timeout is for a loaded machine, where a slow reply would count as a miss.
        const redis = { url, prefix: 'recipes', timeout: '20s' };
        added = store === 'Redis' ? { store: redisStore(redis) } : {};
        const running = await startApp((await root).AppModule);
        started.push(running);
        return running;
      }, store);
    });
  }
}

function addToModuleOptions(added: () => CacheModuleOptions): void {
  const forRootAsync = CacheModule.forRootAsync.bind(CacheModule);
  mock.method(CacheModule, 'forRootAsync', (options: Parameters<typeof forRootAsync>[0]) =>
    forRootAsync({
      ...options,
      useFactory: async (...args) => ({ ...(await options.useFactory!(...args)), ...added() }),
    }),
  );
  mock.method(CacheModule, 'forRoot', (options: CacheModuleOptions = {}) =>
    CacheModule.forRootAsync({ useFactory: () => options }),
  );
}

async function startApp(root: Type): Promise<RunningApp> {
  const warnings: string[] = [];
  const warn = (message: unknown) => void warnings.push(String(message));
  const logger = { log: () => undefined, warn, error: warn };
  const app = await NestFactory.create(root, { logger, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const cache = app.get(CacheService);
  return {
    app,
    cache,
    warnings,
    loads: (cacheName) => cache.stats().caches[cacheName].loads,
    async request(path, init) {
      const response = await fetch(url + path, init);
      const text = await response.text();
      const { status, headers } = response;
      return { status, xCache: headers.get('x-cache'), body: text && JSON.parse(text) };
    },
  };
}

async function stopAll(apps: RunningApp[]): Promise<void> {
  for (const { app } of apps) {
    const pools = poolsOf(app);
    await app.close();
    await Promise.all(pools.map((pool) => pool.end()));
  }
  assert.deepEqual(
    apps.flatMap(({ warnings }) => warnings),
    [],
  );
}

/** Nest does not close a provider that has no shutdown hook. */
function poolsOf(app: INestApplication): Pool[] {
  const modules = [...app.get(ModulesContainer).values()];
  return modules.flatMap(({ providers }) => (providers.get(Pool)?.instance as Pool) ?? []);
}

/** The options of `fetch` for a JSON body. */
export function sending(method: string, body: unknown, headers = {}): RequestInit {
  const json = { 'content-type': 'application/json' };
  return { method, body: JSON.stringify(body), headers: { ...json, ...headers } };
}
