import type { FollowRecipe } from '../core/follow/follower.js';
import type { CacheDefaults, Partition } from '../core/options/cache-options.js';
import { CACHE_CHECKS, DEFAULT_CHECKS } from '../core/options/resolved-options.js';
import { checkOptionsWithTtl } from '../core/options/short-ttl.js';
import type { StoreRecipe } from '../core/store.js';
import { checkClassKeys, type ClassKey } from '../keys/class-keys.js';
import {
  asIs,
  type Check,
  type Checked,
  flag,
  invalidValue,
  isRecord,
  rule,
  syncCallback,
} from '../util/check-options.js';
import { checkTypes, type Codec, type KnownClass } from '../values/serializer/codec.js';
import { type HttpOptions, httpSettings } from './http-options.js';

/**
 * The token of the options, for `overrideProvider` in tests.
 *
 * @example
 * builder.overrideProvider(CACHE_MODULE_OPTIONS).useValue({ ttl: 0 });
 */
export const CACHE_MODULE_OPTIONS = Symbol.for('nestjs-cached.options');

export interface CacheModuleOptions extends CacheDefaults {
  /**
   * Where entries live unless a cache names another store. Default: `memoryStore()`.
   *
   * @example store: redisStore({ url: 'redis://localhost:6379', prefix: 'shop' })
   */
  store?: StoreRecipe;
  /**
   * More stores, which a cache picks by name with its `store` option. Default: none.
   *
   * @example stores: { disk: fileStore({ directory: '.cache' }) }
   */
  stores?: Record<string, StoreRecipe>;
  /**
   * Part of every key. A call whose partition is `undefined` runs uncached. Default: none.
   *
   * @example partition: () => tenantStorage.getStore()
   */
  partition?: Partition | false;
  /**
   * While it returns true, nothing is read, stored or shared. Invalidations still act.
   * Default: none.
   *
   * @example bypass: () => transactionStorage.getStore() !== undefined
   */
  bypass?: () => boolean;
  /**
   * `false` turns all caching off. Invalidations still go to a shared store, for the processes that
   * do cache, but no longer reject when it is unavailable. Default: `true`.
   *
   * @example enabled: process.env.NODE_ENV !== 'test'
   */
  enabled?: boolean;
  /**
   * An entry that was built from other entries is invalidated with them, and expires no later.
   * It uses `AsyncLocalStorage`, which slows every promise on Node 20. Default: `false`.
   *
   * @example cascade: true
   */
  cascade?: boolean;
  /**
   * Makes entries follow the database rows that their loads read, so that no tag or eviction has to
   * be written. Give a list for several kinds of database. It turns `cascade` on. Default: none.
   *
   * @example
   * import { postgres } from 'nestjs-cached/postgres';
   * CacheModule.forRoot({ follow: postgres() });
   */
  follow?: FollowRecipe | readonly FollowRecipe[];
  /**
   * The keys of classes that you cannot give a `toCacheKey()`, for the arguments of all methods.
   * Default: none.
   *
   * @example classKeys: [{ type: RequestContext, key: (ctx) => [ctx.channelId, ctx.activeUserId] }]
   */
  classKeys?: readonly ClassKey[];
  /**
   * Classes that a shared store can bring back before this process has seen them returned.
   * Default: none.
   *
   * @example classes: [User, Address]
   */
  classes?: readonly KnownClass[];
  /**
   * Teaches shared stores the types that they cannot bring back by themselves. Default: none.
   *
   * @example codecs: [{ type: Money, encode: (m) => m.cents, decode: (cents) => new Money(cents) }]
   */
  codecs?: readonly Codec[];
  /**
   * What holds for all cached routes: credential headers and limits in bytes. Default: each setting
   * has its own.
   *
   * @example http: { maxBodyBytes: 4 * 2 ** 20 }
   */
  http?: HttpOptions;
  /**
   * Logs each hit, miss and load. Default: `false`.
   *
   * @example debug: process.env.NODE_ENV === 'development'
   */
  debug?: boolean;
  /**
   * Shows the text of arguments, which may be secrets, in logs and stores. Default: `false`.
   *
   * @example readableKeys: true
   */
  readableKeys?: boolean;
  /**
   * The module is always global, so this changes nothing. Default: `true`.
   *
   * @example isGlobal: true
   */
  isGlobal?: true;
}

export interface CacheOptionsFactory {
  /**
   * Returns the options, for `useClass` and `useExisting` of `CacheModule.forRootAsync`.
   *
   * @example
   * createCacheOptions() {
   *   return { ttl: this.config.getOrThrow<string>('CACHE_TTL') };
   * }
   */
  createCacheOptions(): CacheModuleOptions | Promise<CacheModuleOptions>;
}

const RESERVED_STORES = ['default', 'memory'];

const CHECKS = {
  ...DEFAULT_CHECKS,
  store: recipe,
  stores: recipes,
  partition: CACHE_CHECKS.partition,
  bypass: syncCallback,
  enabled: flag,
  cascade: flag,
  classKeys: checkClassKeys,
  follow: followRecipes,
  classes: asIs as Check<readonly KnownClass[]>,
  codecs: asIs as Check<readonly Codec[]>,
  http: httpSettings,
  debug: flag,
  readableKeys: flag,
  isGlobal,
};

export type CheckedModuleOptions = Checked<typeof CHECKS>;

export function checkModuleOptions(options: unknown): CheckedModuleOptions {
  refuseExtraProviders(options, 'CacheModule');
  const checked = checkOptionsWithTtl(options, CHECKS, 'CacheModule');
  checkTypes(checked.classes, checked.codecs);
  if (checked.follow?.length && checked.cascade === false)
    throw new TypeError('CacheModule: "follow" needs "cascade", so remove "cascade: false".');
  return checked;
}

function followRecipes(value: unknown, subject: string): readonly FollowRecipe[] {
  const recipe = rule<FollowRecipe>(
    "what postgres() from 'nestjs-cached/postgres' returns, or a list of such",
    (one) => isRecord(one) && typeof one.start === 'function',
  );
  return [value].flat().map((one) => recipe(one, subject));
}

export function isGlobal(value: unknown, subject: string): true {
  if (flag(value, subject)) return true;
  throw new TypeError(
    `${subject} cannot be false, since the module is always global. Leave the option out, and ` +
      'import CacheModule once, in the root module.',
  );
}

/** An option of @nestjs/cache-manager. */
export function refuseExtraProviders(options: unknown, where: string): void {
  if (!isRecord(options) || options.extraProviders === undefined) return;
  throw new TypeError(
    `${where}: "extraProviders" is not an option. Export those providers from a module, and write ` +
      '"CacheModule.forRootAsync({ imports: [ThatModule], inject, useFactory })".',
  );
}

function recipe(value: unknown, subject: string): StoreRecipe {
  if (isKeyv(value)) throw keyvError(subject);
  if (isRecord(value) && typeof value.open === 'function') return value as unknown as StoreRecipe;
  throw invalidValue(
    subject,
    'what a store function such as memoryStore() or redisStore() returns',
    value,
  );
}

function recipes(value: unknown, subject: string): Record<string, StoreRecipe> {
  if ([value].flat().some(isKeyv)) throw keyvError(subject);
  if (!isRecord(value)) throw invalidValue(subject, 'an object of stores by name', value);
  for (const [name, store] of Object.entries(value)) {
    if (RESERVED_STORES.includes(name)) {
      throw new TypeError(`${subject} cannot have a store named "${name}", which always exists.`);
    }
    recipe(store, `${subject}: "${name}"`);
  }
  return value as Record<string, StoreRecipe>;
}

/** A Keyv or one of its adapters, as @nestjs/cache-manager takes them. */
function isKeyv(value: unknown): boolean {
  const methods = ['get', 'set', 'delete', 'clear'];
  return isRecord(value) && methods.every((method) => typeof value[method] === 'function');
}

function keyvError(subject: string): TypeError {
  return new TypeError(
    `${subject} was given a Keyv. Wrap it, as in "store: keyvStore(keyv)", with keyvStore from ` +
      "'nestjs-cached/keyv'. For Redis, redisStore from 'nestjs-cached/redis' promises more.",
  );
}
