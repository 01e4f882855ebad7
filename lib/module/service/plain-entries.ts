import type { PreparedInvalidation } from '../../core/cache-writer.js';
import type { Cache } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { type Engine, versioned } from '../../core/engine.js';
import type { OpenStore } from '../../core/open-store.js';
import {
  type CheckedOptions,
  type ResolvedOptions,
  withDefaults,
} from '../../core/options/resolved-options.js';
import type { Entry } from '../../core/store.js';
import { keyOf } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import { type Awaitable, together } from '../../util/awaitable.js';
import { invalidValue } from '../../util/check-options.js';
import { applyUpdate, type Update } from './entry-updates.js';

/** The cache of all plain entries that have no `name`. */
const DEFAULT_NAME = 'entries';

/** One operation's view of a plain entry. */
interface PlainEntry {
  readonly cache: Cache;
  readonly options: ResolvedOptions;
  /** Without the partition. */
  readonly key: Key;
}

/** The entries that the user stores under keys of their own. `where` names the caller in errors. */
export class PlainEntries {
  /** The caches that a key without a `name` may be in, as far as this process has used them. */
  private readonly unnamedCaches = new Set<Cache>();

  constructor(private readonly engine: Engine) {}

  /** A fresh entry. It counts as a hit or a miss. */
  async get(key: unknown, written: CheckedOptions, where: string): Promise<Entry | undefined> {
    const entry = this.find(key, written, where);
    const target = targetOf(entry);
    return target && entry.cache.readFresh({ target });
  }

  /** An entry, fresh or stale. It is not counted. */
  async peek(key: unknown, written: CheckedOptions, where: string): Promise<Entry | undefined> {
    const entry = this.find(key, written, where);
    const target = targetOf(entry);
    return target && entry.cache.readEntry({ ...target, tags: [] });
  }

  getOrLoad(
    key: unknown,
    loader: () => unknown,
    written: CheckedOptions,
    where: string,
  ): Awaitable<unknown> {
    const entry = this.find(key, written, where);
    const target = targetOf(entry);
    if (target === undefined) return loader();
    const load = (): unknown => {
      // One cache serves many loaders here, of which only some read the database.
      if (this.engine.settings.follower) target.dependencies.origin += String(loader);
      return loader();
    };
    return entry.cache.read({ target, load });
  }

  /** Where it may not store, as under `bypass`, it still invalidates the old value. */
  set(key: unknown, value: unknown, written: CheckedOptions, where: string): Awaitable<void> {
    const entry = this.find(key, written, where);
    const { writer } = entry.cache;
    const target = targetOf(entry);
    return target
      ? writer.set(target, value)
      : writer.prepareInvalidation(entry.key, entry.options)();
  }

  /** It acts under `bypass` too, since callers rely on it to pick exactly one of them. */
  async add(
    key: unknown,
    value: unknown,
    written: CheckedOptions,
    where: string,
  ): Promise<boolean> {
    const entry = this.find(key, written, where);
    if (!this.engine.settings.enabled) return true;
    return entry.cache.writer.add(requiredTarget(entry, where), value);
  }

  /** As `add`, it acts under `bypass` too. With caching off, it answers as an empty cache would. */
  async update<Result>(
    key: unknown,
    update: Update<Result>,
    written: CheckedOptions,
    where: string,
  ): Promise<Result> {
    const entry = this.find(key, written, where);
    if (this.engine.settings.enabled)
      return applyUpdate(entry.cache, requiredTarget(entry, where), update, where);
    const { result } = update(undefined, { tags: [], options: entry.options });
    if (result instanceof Error) throw result;
    return result;
  }

  prepareInvalidation(key: unknown, written: CheckedOptions, where: string): PreparedInvalidation {
    const entry = this.find(key, written, where);
    const namesCache = (written.store ?? written.name ?? written.version) !== undefined;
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

  private find(key: unknown, written: CheckedOptions, where: string): PlainEntry {
    if (typeof key !== 'string') throw invalidValue(`${where}: the key`, 'a string', key);
    const { engine } = this;
    return {
      cache: this.cacheIn(engine.store(written.store, where), written, where),
      options: withDefaults(written, engine.settings.defaults),
      key: keyOf([key]) as Key,
    };
  }

  private cacheIn(store: OpenStore, written: CheckedOptions, where: string): Cache {
    const isNamed = written.name !== undefined;
    if (
      !isNamed &&
      (written.max ?? written.maxBytes ?? written.policy ?? written.sizeOf) !== undefined
    ) {
      throw new TypeError(
        `${where}: limits such as "max" need a "name", since all other plain entries share one cache.`,
      );
    }
    const name = versioned(written.name ?? DEFAULT_NAME, written.version);
    const options = withDefaults(isNamed ? written : {}, this.engine.settings.defaults);
    const cache = this.engine.cache(
      { name, type: 'entries', options, readableKeys: !isNamed },
      store,
      written,
      where,
    );
    if (!isNamed) this.unnamedCaches.add(cache);
    return cache;
  }
}

function targetOf({ cache, options, key }: PlainEntry): Target | undefined {
  return cache.resolver.resolve({ keyOf: () => key }, options, undefined, []);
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
