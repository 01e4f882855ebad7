import { Inject, Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { CacheUnavailableError } from '../../core/errors.js';
import type { CacheEvent } from '../../core/observing/events.js';
import type { Stats } from '../../core/observing/stats.js';
import type { CacheOptions } from '../../core/options/cache-options.js';
import type { CheckedOptions } from '../../core/options/resolved-options.js';
import type { Duration } from '../../time/duration.js';
import { all, together } from '../../util/awaitable.js';
import { callback, checkOptions, flag, rule, strings } from '../../util/check-options.js';
import { CACHE_HOST, type CacheHost } from '../binding/cache-host.js';
import { cachedDeclarationsOf } from '../binding/declarations.js';
import { pathTag } from '../path-tag.js';
import {
  checkEntries,
  checkLoadOptions,
  checkSetOptions,
  type EntryLocation,
  type EntryToSet,
  GET_OR_LOAD,
  listOf,
  LOCATION_CHECKS,
  type SetOptions,
} from './entry-options.js';
import {
  checkIncrementOptions,
  checkTouchTtl,
  increment,
  type IncrementOptions,
  take,
  touch,
} from './entry-updates.js';
import { eventStream } from './event-stream.js';
import { type CacheHealth, healthOf, type HealthOptions } from './health.js';
import { type HandleOf, type Inspection, inspectionOf } from './method-handle.js';
import { partitionTags } from './partition-tags.js';

const path = rule<string>(
  'a path that starts with "/"',
  (value) => typeof value === 'string' && value.startsWith('/'),
);

/**
 * Plain entries, invalidation and observation.
 *
 * When a store is unavailable, reads miss and `set` logs and goes on. `add`, `increment`, `touch`,
 * `take` and every invalidation reject with `CacheUnavailableError`; an invalidation is still applied
 * once the store is back.
 *
 * @example constructor(private readonly cache: CacheService) {}
 */
@Injectable()
export class CacheService {
  /**
   * Every hit, miss, load and invalidation in this process, until the application closes.
   *
   * @example
   * cache.events.subscribe((event) => console.log(event.type));
   */
  readonly events: Observable<CacheEvent>;
  private readonly host: CacheHost;

  constructor(@Inject(CACHE_HOST) host: unknown) {
    this.host = host as CacheHost;
    this.events = eventStream(this.host.engine.monitor);
  }

  /**
   * The value, or `undefined` for a miss. `has` tells a miss from a stored `undefined`.
   *
   * @example
   * const user = await cache.get<User>('user:42');
   */
  async get<T = unknown>(key: string, location?: EntryLocation): Promise<T | undefined> {
    const where = 'CacheService.get';
    return (await this.host.plainEntries.get(key, checkLocation(location, where), where))?.value as
      T | undefined;
  }

  /**
   * Whether there is a fresh entry, even one that holds `undefined`.
   *
   * @example
   * if (await cache.has('user:42')) return;
   */
  async has(key: string, location?: EntryLocation): Promise<boolean> {
    const where = 'CacheService.has';
    return (
      ((await this.host.plainEntries.peek(key, checkLocation(location, where), where))?.ttl ?? 0) >
      0
    );
  }

  /**
   * The entry, fresh or stale, with its times and tags.
   *
   * @example
   * const timeLeft = (await cache.inspect('user:42'))?.ttl;
   */
  async inspect<T = unknown>(
    key: string,
    location?: EntryLocation,
  ): Promise<Inspection<T> | undefined> {
    const where = 'CacheService.inspect';
    const entry = await this.host.plainEntries.peek(key, checkLocation(location, where), where);
    return inspectionOf(entry) as Inspection<T> | undefined;
  }

  /**
   * Replaces the entry. A load of the key that is running is not stored over it.
   *
   * @example
   * await cache.set('user:42', user, { ttl: '5m', tags: 'users' });
   */
  async set(key: string, value: unknown, options?: SetOptions | Duration): Promise<void> {
    const where = 'CacheService.set';
    await this.store(key, value, checkSetOptions(this.warnOfZeroTtl(options), where), where);
  }

  /**
   * Sets the entry only if there is none, atomically, and resolves to whether it did.
   *
   * @example
   * if (await cache.add(`seen:${event.id}`, true, '1h')) await handle(event);
   */
  async add(key: string, value: unknown, options?: SetOptions | Duration): Promise<boolean> {
    const where = 'CacheService.add';
    return this.host.plainEntries.add(
      key,
      value,
      checkSetOptions(this.warnOfZeroTtl(options), where),
      where,
    );
  }

  /**
   * Adds to a count, atomically, and resolves to the new count. `get` reads it. The TTL starts with the
   * call that creates the count, and later calls do not extend it.
   *
   * @example
   * if ((await cache.increment(`logins:${ip}`, { ttl: '1m' })) > 5) throw new ForbiddenException();
   */
  async increment(key: string, options?: IncrementOptions): Promise<number> {
    const where = 'CacheService.increment';
    const { by = 1, ...stated } = checkIncrementOptions(options, where);
    return this.host.plainEntries.update(key, increment(by, where), stated, where);
  }

  /**
   * Has the entry expire `ttl` from now, and resolves to whether there was one.
   *
   * @example
   * await cache.touch('cart:42', '30m');
   */
  async touch(key: string, ttl: Duration, location?: EntryLocation): Promise<boolean> {
    const where = 'CacheService.touch';
    const stated = { ...checkLocation(location, where), ...checkTouchTtl(ttl, where) };
    return this.host.plainEntries.update(key, touch(stated.ttl), stated, where);
  }

  /**
   * Reads the entry and drops it, atomically, so that only one caller gets the value.
   *
   * @example
   * const notice = await cache.take<string>('notice:42');
   */
  async take<T = unknown>(key: string, location?: EntryLocation): Promise<T | undefined> {
    const where = 'CacheService.take';
    const stated = checkLocation(location, where);
    return (await this.host.plainEntries.update(key, take, stated, where))?.value as T | undefined;
  }

  /**
   * Drops the entry in the current partition, or in all of them when there is none.
   *
   * @example
   * await cache.delete('user:42');
   */
  async delete(key: string, location?: EntryLocation): Promise<void> {
    const where = 'CacheService.delete';
    this.warnOfPattern(key, where);
    await this.host.plainEntries.prepareInvalidation(key, checkLocation(location, where), where)();
  }

  /**
   * The values in the order of their keys, with `undefined` for each miss.
   *
   * @example
   * const [ada, bob] = await cache.getMany<User>(['user:1', 'user:2']);
   */
  async getMany<T = unknown>(
    keys: Iterable<string>,
    location?: EntryLocation,
  ): Promise<(T | undefined)[]> {
    const list = listOf(keys, 'CacheService.getMany: the keys') as string[];
    return Promise.all(list.map((key) => this.get<T>(key, location)));
  }

  /**
   * Sets each entry, as `set` does.
   *
   * @example
   * await cache.setMany([['user:1', ada], ['user:2', bob]], '5m');
   */
  async setMany(entries: Iterable<EntryToSet>, options?: SetOptions | Duration): Promise<void> {
    const where = 'CacheService.setMany';
    const common = checkSetOptions(this.warnOfZeroTtl(options), where);
    const checked = checkEntries(entries, where);
    await all(
      checked.map(({ key, value, stated }) =>
        this.store(key, value, { ...common, ...stated }, where),
      ),
    );
  }

  /**
   * Drops each entry, as `delete` does.
   *
   * @example
   * await cache.deleteMany(['user:1', 'user:2']);
   */
  async deleteMany(keys: Iterable<string>, location?: EntryLocation): Promise<void> {
    const where = 'CacheService.deleteMany';
    const stated = checkLocation(location, where);
    const steps = listOf(keys, `${where}: the keys`).map((key) => {
      this.warnOfPattern(key, where);
      return this.host.plainEntries.prepareInvalidation(key, stated, where);
    });
    await together(steps)();
  }

  /**
   * `@Cached` without a decorator: the same options and the same guarantees.
   *
   * @example
   * const pdf = await cache.getOrLoad(`pdf:${id}`, () => render(id), { ttl: '1h' });
   */
  getOrLoad<T>(
    key: string,
    loader: () => T,
    options?: CacheOptions<[], Awaited<T>, undefined> | Duration,
  ): Promise<Awaited<T>> {
    const where = GET_OR_LOAD;
    // It is not `async`, so that a hit in memory returns the entry's own promise.
    try {
      callback(loader, `${where}: the loader`);
      const stated = checkLoadOptions(this.warnOfZeroTtl(options));
      return Promise.resolve(this.host.plainEntries.getOrLoad(key, loader, stated, where) as T);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Drops whatever has one of the tags: entries of methods, routes and keys, in all partitions.
   *
   * @example
   * await cache.invalidateTags('user:42', 'orders');
   */
  async invalidateTags(...tags: readonly (string | readonly string[])[]): Promise<void> {
    await this.host.engine.invalidateTags(
      strings(tags.flat(), 'CacheService.invalidateTags: a tag'),
    );
  }

  /**
   * Drops the responses for a path such as `/users/1`, with every query string and user.
   *
   * @example
   * await cache.invalidatePath('/users/1');
   */
  async invalidatePath(pathname: string): Promise<void> {
    await this.host.engine.invalidateTags([
      pathTag(path(pathname, 'CacheService.invalidatePath: the path')),
    ]);
  }

  /**
   * Drops one tenant's entries: those of methods, routes and keys, in every store.
   *
   * @example
   * await cache.clearPartition(tenant.id);
   */
  async clearPartition(tenant: string | number | bigint): Promise<void> {
    await this.host.engine.invalidateTags(
      partitionTags(tenant, 'CacheService.clearPartition: the tenant'),
    );
  }

  /**
   * Drops every entry in every store of the application.
   *
   * @example
   * await cache.clear();
   */
  async clear(): Promise<void> {
    await this.host.engine.clear();
  }

  /**
   * The cache of a `@Cached` method. For a static method, pass the class.
   *
   * @example
   * await cache.of(usersService, 'findOne').invalidate(42);
   */
  of<T extends object, Name extends keyof T>(instance: T, method: Name): HandleOf<T[Name]> {
    const cached = cachedDeclarationsOf(Object(instance) as object, method).at(0);
    if (cached?.handle) return cached.handle(instance) as HandleOf<T[Name]>;
    const { name } =
      typeof instance === 'function' ? instance : (Object(instance) as object).constructor;
    throw new TypeError(`CacheService.of: ${name}.${String(method)} is not a @Cached method.`);
  }

  /**
   * What this process has counted, in total and for each cache.
   *
   * @example
   * const { hitRatio } = cache.stats().caches['UsersService.findOne'];
   */
  stats(): Stats {
    return this.host.engine.stats();
  }

  /**
   * Asks each store whether it works. It fits a `@nestjs/terminus` check, and never rejects.
   *
   * @example
   * return healthCheckService.check([() => cache.health()]);
   */
  async health(options?: HealthOptions): Promise<CacheHealth> {
    const { required = false } = checkOptions(options, { required: flag }, 'CacheService.health');
    return healthOf(this.host.engine, required);
  }

  private async store(
    key: string,
    value: unknown,
    stated: CheckedOptions,
    where: string,
  ): Promise<void> {
    try {
      await this.host.plainEntries.set(key, value, stated, where);
    } catch (error) {
      // The outage has been logged, and the old value is invalidated when the store is back.
      if (!(error instanceof CacheUnavailableError)) throw error;
    }
  }

  private warnOfPattern(key: unknown, where: string): void {
    if (typeof key !== 'string' || !key.endsWith('*')) return;
    this.host.engine.monitor.warnOnce(
      `${where} was given a key that ends in "*". That is no pattern: it drops only the entry with ` +
        'this very key. To drop a group of entries, store them with "tags", and call invalidateTags.',
      'key pattern',
    );
  }

  /** To cache-manager, a TTL of 0 means "never expires", so people who come from it expect that. */
  private warnOfZeroTtl<Options>(options: Options): Options {
    if (options === 0) {
      this.host.engine.monitor.warnOnce(
        'CacheService was given a TTL of 0, which stores nothing. For no expiry, pass Infinity.',
      );
    }
    return options;
  }
}

function checkLocation(location: unknown, where: string): CheckedOptions {
  return checkOptions(location, LOCATION_CHECKS, where);
}
