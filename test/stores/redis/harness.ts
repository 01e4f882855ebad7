import { randomUUID } from 'node:crypto';
import { afterEach } from '@jest/globals';
import type { CacheSpec, Store, StoreCache } from '../../../lib/core/store.js';
import { keyName } from '../../../lib/keys/key.js';
import { redisStore, type RedisStoreOptions } from '../../../lib/stores/redis/index.js';
import { eventually, type RedisServer } from '../../support/redis.js';

export { load, request, takeLease, write } from '../../../lib/testing/store-contract/peer.js';

/** One process's store, and a cache in it named `Users.find`. */
export interface Member {
  readonly store: Store;
  readonly cache: StoreCache;
  readonly warnings: string[];
  cacheOf(spec: Partial<CacheSpec>): StoreCache;
  /** Awaits an invalidation as the read path does. */
  settle(invalidation: unknown): Promise<void>;
  /** Resolves once the store answers. */
  ready(): Promise<unknown>;
  valueOf(key: string | number): Promise<unknown>;
}

let prefix = randomUUID();
const cleanUps: (() => unknown)[] = [];

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  prefix = randomUUID();
});

export function afterTest(cleanUp: () => unknown): void {
  cleanUps.push(cleanUp);
}

/** Stops a server, a group or a proxy after the current test. */
export async function forTest<T extends { stop(): unknown }>(starting: Promise<T>): Promise<T> {
  const started = await starting;
  afterTest(() => started.stop());
  return started;
}

/** The stores of one test share a prefix, and are closed after it. */
export async function open(
  options: Partial<RedisStoreOptions>,
  build = redisStore,
): Promise<Member> {
  const warnings: string[] = [];
  const store = await build({ prefix, timeout: '10s', ...options }).open({
    name: 'default',
    classes: [],
    codecs: [],
    warn: (message) => void warnings.push(message),
  });
  afterTest(() => store.close?.());
  const cacheOf = (spec: Partial<CacheSpec>) =>
    store.cache({
      name: 'Users.find',
      nameOf: (key) => keyName(key, true),
      policy: 'lru',
      isolation: 'copy',
      onEvict() {},
      ...spec,
    });
  const cache = cacheOf({});
  return {
    store,
    cache,
    warnings,
    cacheOf,
    async settle(invalidation) {
      await invalidation;
      await store.propagate?.();
    },
    ready: () => eventually(() => store.ping?.()),
    valueOf: async (key) => (await cache.read(key))?.value,
  };
}

/** The keys under the current test's prefix. */
export async function keysIn(redis: RedisServer): Promise<string[]> {
  return (await redis.command<string[]>('KEYS', `*${prefix}*`)).sort();
}

/** How often Redis has run each command, scripts' commands included, while `work` ran. */
export async function commandsDuring(redis: RedisServer, work: () => unknown) {
  await redis.command('CONFIG', 'RESETSTAT');
  await work();
  const stats = await redis.command<string>('INFO', 'commandstats');
  const counts = [...stats.matchAll(/cmdstat_(\w+):calls=(\d+)/g)];
  return Object.fromEntries(counts.map(([, name, calls]) => [name, Number(calls)]));
}
