import { all } from '../../core/awaitable.js';
import type { Cache } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { wrong } from '../../core/options/check.js';
import { type Rules, type StatedRules, withDefaults } from '../../core/options/rules.js';
import type { OpenStore } from '../../core/open-store.js';
import type { Awaitable, Entry } from '../../core/store.js';
import { keyOf } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import { type Home, versioned } from '../binding/home.js';

const NAME = 'entries';

/** One operation's view of a plain entry. */
interface Place {
  readonly cache: Cache;
  readonly rules: Rules;
  /** Without the partition. */
  readonly key: Key;
}

/** The entries that the user files under keys of their own. `where` names the caller in errors. */
export class PlainEntries {
  /** The caches that a key without a `name` may be in, as far as this process has used them. */
  private readonly used = new Set<Cache>();

  constructor(private readonly home: Home) {}

  /** A fresh entry. It counts as a hit or a miss. */
  async get(key: unknown, stated: StatedRules, where: string): Promise<Entry | undefined> {
    const place = this.place(key, stated, where);
    const target = targetOf(place);
    if (target === undefined) return undefined;
    const { cache } = place;
    const entry = await cache.entries.read(target.key);
    if (entry === undefined || entry.ttl <= 0) {
      cache.meter.answered('miss', target.key);
      return undefined;
    }
    cache.meter.hit(target.key);
    cache.addressing.link(target);
    cache.use({ target }, entry);
    return entry;
  }

  /** An entry, fresh or stale. It is not counted. */
  async peek(key: unknown, stated: StatedRules, where: string): Promise<Entry | undefined> {
    const place = this.place(key, stated, where);
    const target = targetOf(place);
    return target && place.cache.entries.read(target.key);
  }

  getOrLoad(
    key: unknown,
    loader: () => unknown,
    stated: StatedRules,
    where: string,
  ): Awaitable<unknown> {
    const place = this.place(key, stated, where);
    const target = targetOf(place);
    return target ? place.cache.read({ target, load: () => loader() }) : loader();
  }

  /** Where it may not store, as under `bypass`, it still invalidates the old value. */
  set(key: unknown, value: unknown, stated: StatedRules, where: string): Awaitable<void> {
    const place = this.place(key, stated, where);
    const { cache, rules } = place;
    const target = targetOf(place);
    return target ? cache.set(target, value) : cache.addressing.invalidation(place.key, rules)();
  }

  /** It acts under `bypass` too, since its callers rely on it to tell one of them from the rest. */
  async add(key: unknown, value: unknown, stated: StatedRules, where: string): Promise<boolean> {
    const place = this.place(key, stated, where);
    const { cache, rules } = place;
    if (!cache.engine.settings.enabled) return true;
    const located = cache.addressing.locate(place.key, rules);
    const target =
      located === undefined ? undefined : cache.addressing.target(located, rules, undefined, []);
    if (target) return cache.add(target, value);
    throw new Error(
      `${where} has no partition. For a key common to all tenants, say "partition: false".`,
    );
  }

  /** Reads the current partition now, and returns the work of invalidating the key. */
  invalidation(key: unknown, stated: StatedRules, where: string): () => Awaitable<void> {
    const { cache, rules, key: bare } = this.place(key, stated, where);
    const isVague = (stated.store ?? stated.name ?? stated.version) === undefined;
    // Another process may have put the key in any shared store.
    const shared = isVague ? this.home.engine.stores.filter((store) => store.shared) : [];
    for (const store of shared) this.cache({}, store, where);
    const steps = [...(isVague ? this.used : [cache])].flatMap((one) => [
      one.addressing.invalidation(bare, rules),
      // The same key may have been set with "partition: false".
      ...(rules.partition ? [() => one.drop(bare)] : []),
    ]);
    return () => all(steps.map((step) => step()));
  }

  private place(key: unknown, stated: StatedRules, where: string): Place {
    if (typeof key !== 'string') throw wrong(`${where}: the key`, 'a string', key);
    const { engine } = this.home;
    if (stated.partition) engine.hasPartitions = true;
    const cache = this.cache(stated, engine.store(stated.store, where), where);
    return {
      cache,
      rules: withDefaults(stated, engine.settings.defaults),
      key: keyOf([key]) as Key,
    };
  }

  private cache(stated: StatedRules, store: OpenStore, where: string): Cache {
    const { defaults } = this.home.engine.settings;
    const isNamed = stated.name !== undefined;
    if (
      !isNamed &&
      (stated.max ?? stated.maxBytes ?? stated.policy ?? stated.sizeOf) !== undefined
    ) {
      throw new TypeError(
        `${where}: limits such as "max" need a "name", since all other plain entries share one cache.`,
      );
    }
    const name = versioned(stated.name ?? NAME, stated.version);
    const rules = withDefaults(isNamed ? stated : {}, defaults);
    const definition = { name, type: 'entries', rules, readableKeys: !isNamed } as const;
    const cache = this.home.cache(definition, store, stated, where);
    if (!isNamed) this.used.add(cache);
    return cache;
  }
}

function targetOf({ cache: { addressing }, rules, key }: Place): Target | undefined {
  const located = addressing.skips(rules, undefined, [])
    ? undefined
    : addressing.locate(key, rules);
  return located === undefined ? undefined : addressing.target(located, rules, undefined, []);
}
