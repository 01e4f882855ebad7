export { CacheModule, type CacheModuleAsyncOptions } from './module/cache.module.js';
export {
  CACHE_MODULE_OPTIONS,
  type CacheModuleOptions,
  type CacheOptionsFactory,
} from './module/module-options.js';

export { CacheService } from './module/service/cache.service.js';
export type { EntryLocation, SetOptions } from './module/service/entry-options.js';
export type { IncrementOptions } from './module/service/entry-updates.js';
export type { CacheHealth } from './module/service/health.js';
export type { Inspection } from './module/service/method-handle.js';
export type { MethodHandle } from './module/service/method-handle.js';

export { Cached, type CachedOptions } from './decorators/cached/cached.decorator.js';
export { CachedBatch, type CachedBatchOptions } from './decorators/batch/cached-batch.decorator.js';
export { CacheEvict, type CacheEvictOptions } from './decorators/writes/cache-evict.decorator.js';
export { CachePut, type CachePutOptions } from './decorators/writes/cache-put.decorator.js';

export { CacheInterceptor } from './http/cache.interceptor.js';
export { CacheResponse } from './http/cache-response.decorator.js';
export { NoCache } from './http/no-cache.decorator.js';
export type { CacheResponseOptions, RouteRequest } from './http/route-options.js';
export type { HttpOptions } from './module/http-options.js';

export { dependsOn } from './core/depends-on.js';
export { CacheUnavailableError } from './core/errors.js';
export type { BypassReason, CacheEvent } from './core/observing/events.js';
export type { MissCause } from './core/observing/miss-causes.js';
export type { CacheStats, Stats } from './core/observing/stats.js';
export type { CacheOptions } from './core/options/cache-options.js';
export type { ClassKey } from './keys/class-keys.js';
export type { Duration } from './time/duration.js';
export type { Codec } from './values/serializer/codec.js';

export {
  ExpiringMap,
  type ExpiringMapDump,
  type ExpiringMapEntry,
  type ExpiringMapOptions,
  type RemovalReason,
} from './expiring-map/expiring-map.js';
export { memoryStore } from './stores/memory/memory-store.js';

// For a store of your own.
export type {
  CacheSpec,
  Change,
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  EntryInfo,
  Found,
  Lease,
  Mark,
  Page,
  Patch,
  Position,
  Store,
  StoreCache,
  StoreContext,
  StoreRecipe,
  Write,
} from './core/store.js';
export { type Key, namedKey } from './keys/key.js';
export { UnstorableValueError } from './values/unstorable.js';
