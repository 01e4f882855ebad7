import { prepareForBackgroundRuns } from '../../core/background/own-context.js';
import type { PreparedInvalidation } from '../../core/cache-writer.js';
import { type Cache, MISS } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { type Engine, versioned } from '../../core/engine.js';
import type { KeySource } from '../../core/entry-resolver.js';
import { allowsMemoryHit } from '../../core/fast-path.js';
import type { OpenStore } from '../../core/open-store.js';
import {
  type CheckedOptions,
  type ResolvedOptions,
  withDefaults,
} from '../../core/options/resolved-options.js';
import { hasShortTtl } from '../../core/options/short-ttl.js';
import type { Entry } from '../../core/store.js';
import { keyOf } from '../../keys/key-of.js';
import { isOwnKey, type Key } from '../../keys/key.js';
import { type Awaitable, together } from '../../util/awaitable.js';
import { invalidValue } from '../../util/check-options.js';
import { applyUpdate, type Update } from './entry-updates.js';

/** The cache of all plain entries that have no `name`. */
const DEFAULT_NAME = 'entries';
const DEFAULT_TITLE = 'A getOrLoad or set with no "name"';
const MAX_REMEMBERED_TTLS = 64;
const NO_ARGUMENTS: readonly unknown[] = [];

/** One operation's view of a plain entry. */
class PlainEntry implements KeySource {
  constructor(
    readonly cache: Cache,
    readonly options: ResolvedOptions,
    /** Without the partition. */
    readonly key: Key,
  ) {}

  keyOf(): Key {
    return this.key;
  }
}

type Place = Pick<PlainEntry, 'cache' | 'options'>;

/** The entries that the user stores under keys of their own. `where` names the caller in errors. */
export class PlainEntries {
  /** The caches that a key without a `name` may be in, as far as this process has used them. */
  private readonly unnamedCaches = new Set<Cache>();

  /** The options of an operation that has none of its own. */
  private readonly defaults: ResolvedOptions;
  /** Most operations give a TTL or no option at all, so their cache and options are found once. */
  private readonly placesByTtl = new Map<unknown, Place>();

  constructor(private readonly engine: Engine) {
    this.defaults = withDefaults({}, engine.settings.defaults);
  }

  /** A fresh entry. It counts as a hit or a miss. */
  async get(key: unknown, stated: CheckedOptions, where: string): Promise<Entry | undefined> {
    const entry = this.find(key, stated, where);
    const target = targetOf(entry);
    return target && entry.cache.readFresh({ target });
  }

  /** An entry, fresh or stale. It is not counted. */
  async peek(key: unknown, stated: CheckedOptions, where: string): Promise<Entry | undefined> {
    const entry = this.find(key, stated, where);
    const target = targetOf(entry);
    return target && entry.cache.readEntry({ ...target, tags: [] });
  }

  getOrLoad(
    key: unknown,
    loader: () => unknown,
    stated: CheckedOptions,
    where: string,
  ): Awaitable<unknown> {
    const entry = this.find(key, stated, where);
    const { cache, options } = entry;
    const resolved = cache.resolver.resolveKey(entry, options, undefined, NO_ARGUMENTS);
    if (resolved === undefined) return loader();
    // Callers of one key may differ in their tags. A shared store compares them with the entry's.
    const comparesTags = options.tags !== undefined && cache.store.shared;
    if (!comparesTags && allowsMemoryHit(options)) {
      const hit = cache.readFromMemory(resolved, true);
      if (hit !== MISS) return hit;
    }
    const target = cache.resolver.targetOf(resolved, options, undefined, NO_ARGUMENTS);
    if (target === undefined) return loader();
    const load = (): unknown => {
      // One cache serves many loaders here, of which only some read the database.
      if (this.engine.settings.follower) target.dependencies.origin += String(loader);
      prepareForBackgroundRuns(target.options);
      return loader();
    };
    return cache.read({ target, load });
  }

  /** Where it may not store, as under `bypass`, it still invalidates the old value. */
  set(key: unknown, value: unknown, stated: CheckedOptions, where: string): Awaitable<void> {
    const entry = this.find(key, stated, where);
    const { writer } = entry.cache;
    const target = targetOf(entry);
    return target
      ? writer.set(target, value)
      : writer.prepareInvalidation(entry.key, entry.options)();
  }

  /** It acts under `bypass` too, since callers rely on it to pick exactly one of them. */
  async add(key: unknown, value: unknown, stated: CheckedOptions, where: string): Promise<boolean> {
    const entry = this.find(key, stated, where);
    if (!this.engine.settings.enabled) return true;
    return entry.cache.writer.add(requiredTarget(entry, where), value);
  }

  /** As `add`, it acts under `bypass` too. With caching off, it answers as an empty cache would. */
  async update<Result>(
    key: unknown,
    update: Update<Result>,
    stated: CheckedOptions,
    where: string,
  ): Promise<Result> {
    const entry = this.find(key, stated, where);
    if (this.engine.settings.enabled)
      return applyUpdate(entry.cache, requiredTarget(entry, where), update, where);
    const { result } = update(undefined, { tags: [], options: entry.options });
    if (result instanceof Error) throw result;
    return result;
  }

  prepareInvalidation(key: unknown, stated: CheckedOptions, where: string): PreparedInvalidation {
    const entry = this.find(key, stated, where);
    const namesCache = (stated.store ?? stated.name ?? stated.version) !== undefined;
    // If the options name no cache, another process may have put the key in any shared store.
    if (!namesCache)
      for (const store of this.engine.stores) if (store.shared) this.cacheIn(store, {}, where);
    return together(
      [...(namesCache ? [entry.cache] : this.unnamedCaches)].flatMap(({ writer }) => [
        writer.prepareInvalidation(entry.key, entry.options),
        // The same key may have been set with "partition: false".
        ...(entry.options.partition ? [() => writer.invalidate(entry.key)] : []),
      ]),
    );
  }

  private find(key: unknown, stated: CheckedOptions, where: string): PlainEntry {
    if (typeof key !== 'string') throw invalidValue(`${where}: the key`, 'a string', key);
    const { cache, options } = this.placeFor(stated, where);
    return new PlainEntry(cache, options, isOwnKey(key) ? key : (keyOf([key]) as Key));
  }

  private placeFor(stated: CheckedOptions, where: string): Place {
    const isUsual = hasAtMostTtl(stated);
    let place = isUsual ? this.placesByTtl.get(stated.ttl) : undefined;
    if (place === undefined) {
      const cache = this.cacheIn(this.engine.store(stated.store, where), stated, where);
      place = { cache, options: { ...this.defaults, ...stated } };
      if (isUsual && this.placesByTtl.size < MAX_REMEMBERED_TTLS)
        this.placesByTtl.set(stated.ttl, place);
    }
    return place;
  }

  private cacheIn(store: OpenStore, stated: CheckedOptions, where: string): Cache {
    const isNamed = stated.name !== undefined;
    if (
      !isNamed &&
      (stated.max ?? stated.maxBytes ?? stated.policy ?? stated.sizeOf) !== undefined
    ) {
      throw new TypeError(
        `${where}: limits such as "max" need a "name", since all other plain entries share one cache.`,
      );
    }
    const name = versioned(stated.name ?? DEFAULT_NAME, stated.version);
    const options = isNamed ? { ...this.defaults, ...stated } : this.defaults;
    const cache = this.engine.cache(
      {
        name,
        title: isNamed ? name : DEFAULT_TITLE,
        type: 'entries',
        options,
        readableKeys: !isNamed,
      },
      store,
      stated,
      where,
    );
    if (!isNamed) this.unnamedCaches.add(cache);
    return cache;
  }
}

/** A function is made anew for each call, and a short TTL has to reach its warning. */
function hasAtMostTtl(stated: CheckedOptions): boolean {
  for (const name in stated) if (name !== 'ttl') return false;
  return typeof stated.ttl !== 'function' && !hasShortTtl(stated);
}

function targetOf(entry: PlainEntry): Target | undefined {
  return entry.cache.resolver.resolve(entry, entry.options, undefined, NO_ARGUMENTS);
}

/** For an operation that has no right answer without its entry. */
function requiredTarget({ cache, options, key }: PlainEntry, where: string): Target {
  const target = cache.resolver.resolveFromKey(key, options, undefined, []);
  if (typeof target !== 'string') return target;
  throw new Error(
    target === 'no-partition'
      ? `${where} has no partition. For a key common to all tenants, say "partition: false".`
      : `${where}: the function in "tags" failed. The log has its error.`,
  );
}
