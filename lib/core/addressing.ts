import { keyOf, Unkeyable } from '../keys/key-of.js';
import { inPartition, type Key, withoutPartition } from '../keys/key.js';
import type { Cache } from './cache.js';
import type { Target } from './call.js';
import { Sources } from './loading/sources.js';
import type { Callback } from './options/check.js';
import type { Rules } from './options/rules.js';
import type { Awaitable } from './store.js';
import { cacheTag, keyTag, NO_TAGS } from './tags.js';

/**
 * Decides whether a call uses a cache, and which entry it is about. Where the answer is "none", the
 * reason has been counted, and logged once if it calls for a remedy.
 */
export class Addressing {
  constructor(private readonly cache: Cache) {}

  /** `enabled`, `bypass` and `when`. */
  skips(rules: Rules, self: unknown, args: readonly unknown[]): boolean {
    const { meter, engine } = this.cache;
    const { enabled, bypass } = engine.settings;
    try {
      if (!enabled || engine.closed) meter.bypassed('disabled');
      else if (bypass?.()) meter.bypassed('bypass');
      else if (rules.when && !rules.when.apply(self, args as unknown[])) meter.bypassed('when');
      else return false;
    } catch (error) {
      meter.callbackFailed(error);
    }
    return true;
  }

  /** The key in the current partition. */
  locate(key: Key, rules: Rules): Key | undefined {
    if (rules.partition === false) return key;
    const { meter } = this.cache;
    Sources.current()?.notePartitioned(meter.cache);
    try {
      const partition = currentPartition(rules.partition);
      if (partition !== undefined) return inPartition(partition, key);
      meter.bypassed(
        'no-partition',
        'a call had no partition, or came from a static method or an instance that Nest did not ' +
          'make. If its data is common to all tenants, say "partition: false".',
      );
    } catch (error) {
      meter.callbackFailed(error);
    }
    return undefined;
  }

  /** Whether a hit needs nothing but its value. */
  allowsInstant(rules: Rules): boolean {
    return rules.refreshAhead === 0 && !(this.cache.engine.settings.cascade && Sources.current());
  }

  target(key: Key, rules: Rules, self: unknown, args: readonly unknown[]): Target | undefined {
    const { definition, engine, meter } = this.cache;
    let tags: readonly string[];
    try {
      tags = rules.tags?.apply(self, args as unknown[]) ?? NO_TAGS;
    } catch (error) {
      meter.callbackFailed(error);
      return undefined;
    }
    const { name, transient } = definition;
    if (rules.partition !== false) tags = [...tags, keyTag(name, withoutPartition(key))];
    // No invalidation can find every instance's own cache, so their entries are reached by tags.
    if (transient) tags = [...tags, keyTag(name, key), cacheTag(name)];

    const { cascade } = engine.settings;
    const parent = cascade ? Sources.current() : undefined;
    const isTracked = cascade || (engine.hasPartitions && rules.partition === false);
    return { key, tags, rules, self, args, sources: isTracked ? new Sources() : undefined, parent };
  }

  /** With `cascade`, has the load that made this call follow the entry's invalidations. */
  link({ parent, key, tags }: Target): void {
    const { name } = this.cache.definition;
    parent?.add([...tags, keyTag(name, key), cacheTag(name)]);
  }

  /**
   * Reads the current partition now, and returns the work of invalidating a key in it. With no
   * partition, as in a cron job, that is the key of every tenant.
   */
  invalidation(key: Key, rules: Rules): () => Awaitable<void> {
    const located = rules.partition === false ? key : tryLocating(key, rules.partition);
    return () =>
      located === undefined ? this.cache.dropEverywhere(key) : this.cache.drop(located);
  }
}

function tryLocating(key: Key, partition: Callback): Key | undefined {
  try {
    const current = currentPartition(partition);
    return current === undefined ? undefined : inPartition(current, key);
  } catch {
    return undefined;
  }
}

function currentPartition(partition: Callback): Key | undefined {
  const value = partition();
  if (value === undefined || value === null || Number.isNaN(value)) return undefined;
  const key = keyOf([value]);
  if (key instanceof Unkeyable) {
    throw new TypeError(
      'The result of "partition" must be a string or a number, not a client or a request.',
    );
  }
  return key;
}
