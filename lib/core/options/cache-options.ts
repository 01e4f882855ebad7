import type { PolicyName } from '../../expiring-map/policy.js';
import type { Duration } from '../../time/duration.js';
import type { Isolation } from '../../values/isolation.js';

/** Names the current tenant. `undefined` or `null` means that there is none. */
export type Partition = () => string | number | bigint | null | undefined;

export type Tags = string | readonly string[];

/** What a cache may answer with once an entry's TTL has passed, and when it reloads. */
export interface FreshnessOptions {
  /**
   * For this long past the TTL, answer from the stale entry while one refresh runs. Default: off.
   *
   * @example staleWhileRevalidate: '1m'
   */
  staleWhileRevalidate?: Duration;
  /**
   * For this long past the TTL, answer from the stale entry when the load fails. Default: off.
   *
   * @example staleIfError: { for: '1h', retryAfter: '10s' }
   */
  staleIfError?:
    | Duration
    | {
        /**
         * How long past the TTL the entry may answer.
         *
         * @example for: '1h'
         */
        for: Duration;
        /**
         * Picks the errors. Default: all but a 4xx `HttpException`, which is an answer.
         *
         * @example when: (error) => error instanceof TimeoutError
         */
        when?: (error: unknown) => boolean;
        /**
         * How long a key's failed load is not tried again. Default: 1 s.
         *
         * @example retryAfter: '10s'
         */
        retryAfter?: Duration;
      };
  /**
   * With a stale entry at hand, wait only this long for the load, which goes on. Default: off.
   *
   * @example staleIfSlow: { wait: '200ms', for: '10m' }
   */
  staleIfSlow?:
    | Duration
    | {
        /**
         * How long a call waits for the load before it takes the stale entry.
         *
         * @example wait: '200ms'
         */
        wait: Duration;
        /**
         * How long past the TTL. Default: one more TTL, or as for `staleIfError` if that is longer.
         *
         * @example for: '10m'
         */
        for?: Duration;
      };
  /**
   * A hit after this share of an entry's TTL refreshes it. `true` is 0.8. Default: off.
   *
   * @example refreshAhead: 0.9
   */
  refreshAhead?: number | boolean;
  /**
   * Shortens each TTL by a random share, up to this one. `true` is 0.1. Default: off.
   *
   * @example jitter: 0.2
   */
  jitter?: number | boolean;
}

/** The options that the module can set for every cache. */
export interface CacheDefaults extends FreshnessOptions {
  /**
   * How long an entry is fresh. `Infinity` never expires; `0` only shares a load. Default: 60 s.
   *
   * @example ttl: '5m'
   */
  ttl?: Duration;
  /**
   * The most entries in one cache. Default: 10,000 in memory, no limit on Redis or on disk.
   *
   * @example max: 500
   */
  max?: number;
  /**
   * The most bytes in one cache, in memory. Default: all caches share a quarter of the heap's
   * limit.
   *
   * @example maxBytes: 50 * 2 ** 20 // 50 MiB
   */
  maxBytes?: number;
  /**
   * A value's size, for `maxBytes` and the memory budget. Default: an estimate.
   *
   * @example sizeOf: (value) => JSON.stringify(value ?? null).length
   */
  sizeOf?(value: unknown): number;
  /**
   * Which entry leaves a full cache, in memory. Default: `'lru'`.
   *
   * @example policy: 'tinylfu'
   */
  policy?: PolicyName;
  /**
   * How callers share a value in memory: `'copy'` gives each its own, `'reference'` shares one
   * object, and `'freeze'` shares one that throws when it is changed. Default: `'copy'`.
   *
   * @example isolation: 'freeze'
   */
  isolation?: Isolation;
  /**
   * How long callers wait on one load before one of them starts another. Default: 30 s.
   *
   * @example maxWait: '2m'
   */
  maxWait?: Duration;
  /**
   * The most loads that one cache runs at once in a process. The others wait in order. It keeps an
   * empty or unavailable store from flooding the source. It uses `AsyncLocalStorage`, which slows
   * every promise on Node 20. Default: no limit.
   *
   * @example maxLoads: 10 // the size of the database's pool
   */
  maxLoads?: number;
  /**
   * For this long, a load's error is the answer: a hit throws an equal error of the same class.
   * Invalidation ends it, as it ends any entry. Default: off.
   *
   * @example cacheErrors: '30s' // remember a NotFoundException
   */
  cacheErrors?:
    | Duration
    | false
    | {
        /**
         * How long the error is stored.
         *
         * @example for: '30s'
         */
        for: Duration;
        /**
         * Picks the errors. Default: a 4xx `HttpException` other than 401, 403, 408 and 429.
         *
         * @example when: (error) => error instanceof EntityNotFoundError
         */
        when?: (error: unknown) => boolean;
      };
  /**
   * The share of hits for which the method runs again, in the background, to find wrong entries and
   * report them. `true` is all. Say `false` for a method with side effects. Default: off.
   *
   * @example audit: 0.01
   */
  audit?: number | boolean;
}

/** The options of one cache. Each function is called with the instance as `this`. */
export interface CacheOptions<
  Args extends unknown[] = [],
  Result = unknown,
  This = unknown,
> extends Omit<CacheDefaults, 'ttl' | 'sizeOf'> {
  /**
   * How long an entry is fresh. `Infinity` never expires; `0` only shares a load. Default: 60 s.
   *
   * @example ttl: (token) => token.expiresAt - Date.now()
   */
  ttl?: Duration | ((this: This, result: Result, ...args: Args) => Duration);
  /**
   * A value's size, for `maxBytes` and the memory budget. Default: an estimate.
   *
   * @example sizeOf: (image) => image.byteLength
   */
  sizeOf?: (value: Result) => number;
  /**
   * Whatever has the same name shares one cache. Default: `Class.method`.
   *
   * @example name: 'users.byId'
   */
  name?: string;
  /**
   * Part of the stored name; change it when the result's shape changes. Default: none.
   *
   * @example version: 2
   */
  version?: string | number;
  /**
   * The name of a configured store; `'memory'` always exists. Default: the module's `store`.
   *
   * @example store: 'memory'
   */
  store?: string;
  /**
   * Whether this call uses the cache at all. Default: always.
   *
   * @example when: (page) => page <= 3
   */
  when?: (this: This, ...args: Args) => boolean;
  /**
   * Whether to leave this result out. Default: never.
   *
   * @example unless: (user) => user === null
   */
  unless?: (this: This, result: Result, ...args: Args) => boolean;
  /**
   * Invalidating one of these drops the entry. Default: none.
   *
   * @example tags: (id) => `user:${id}`
   */
  tags?: Tags | ((this: This, ...args: Args) => Tags);
  /**
   * Tags that only the result can tell. Default: none.
   *
   * @example resultTags: (user) => `team:${user.teamId}`
   */
  resultTags?: (this: This, result: Result, ...args: Args) => Tags;
  /**
   * Overrides the module's `partition`; `false` is for data common to all tenants. Default: the
   * module's.
   *
   * @example partition: false
   */
  partition?: Partition | false;
}
