import { keyOf, type Unkeyable } from '../keys/key-of.js';
import { isOwnKey, type Key, partitionOf, withoutPartition } from '../keys/key.js';
import { partitionedKey } from '../keys/partitioned-keys.js';
import type { Callback } from '../util/check-options.js';
import type { Target } from './call.js';
import { Dependencies } from './dependencies.js';
import type { Reporter } from './observing/reporter.js';
import type { ResolvedOptions } from './options/resolved-options.js';
import type { CacheDefinition, EngineSettings, EngineState } from './settings.js';
import { cacheTag, FOLLOWED, keyTag, NO_TAGS, partitionTag } from './tags.js';

/** Knows how the arguments of a call become a key. */
export interface KeySource {
  /** The key without its partition. It may throw, since it may run the user's `key` option. */
  keyOf(self: unknown, args: readonly unknown[]): Key | Unkeyable;
}

/**
 * Resolves a call to its entry, in four steps: is the cache bypassed, what is the key, what is the
 * partition, and what are the tags. Methods, batches, routes and plain entries all come through here.
 * When a step finds that the call has no entry, it counts the reason, and logs it once if the user
 * can do something about it.
 */
export class EntryResolver {
  /** Only a shared store can hold entries from before `follow` was turned on. */
  private readonly marksFollowed: boolean;

  constructor(
    private readonly definition: Pick<CacheDefinition, 'name' | 'transient' | 'type'>,
    private readonly reporter: Reporter,
    private readonly settings: EngineSettings,
    private readonly state: EngineState,
    isShared: boolean,
  ) {
    this.marksFollowed =
      isShared && settings.follower !== undefined && definition.type !== 'entries';
  }

  /** All four steps. */
  resolve(
    keys: KeySource,
    options: ResolvedOptions,
    self: unknown,
    args: readonly unknown[],
  ): Target | undefined {
    const key = this.resolveKey(keys, options, self, args);
    return key === undefined ? undefined : this.targetOf(key, options, self, args);
  }

  /** The first three steps, which are all that a hit in memory needs. */
  resolveKey(
    keys: KeySource,
    options: ResolvedOptions,
    self: unknown,
    args: readonly unknown[],
  ): Key | undefined {
    if (this.shouldBypass(options, self, args)) return undefined;
    try {
      const key = keys.keyOf(self, args);
      if (typeof key !== 'object') return this.withPartition(key, options);
      this.reporter.bypassed('argument', key.reason);
    } catch (error) {
      this.reporter.callbackFailed(error);
    }
    return undefined;
  }

  /** The last two steps, for a caller that has its key already. It returns the target, or why not. */
  resolveFromKey(
    key: Key,
    options: ResolvedOptions,
    self: unknown,
    args: readonly unknown[],
    extraTags?: readonly string[],
  ): Target | 'no-partition' | 'callback' {
    const partitioned = this.withPartition(key, options);
    if (partitioned === undefined) return 'no-partition';
    return this.targetOf(partitioned, options, self, args, extraTags) ?? 'callback';
  }

  /** Asks `enabled`, `bypass` and `when`. */
  shouldBypass(options: ResolvedOptions, self: unknown, args: readonly unknown[]): boolean {
    const { reporter } = this;
    const { enabled, bypass } = this.settings;
    try {
      if (!enabled || this.state.closed) reporter.bypassed('disabled');
      else if (bypass?.()) reporter.bypassed('bypass');
      else if (options.when && !options.when.apply(self, args as unknown[]))
        reporter.bypassed('when');
      else return false;
    } catch (error) {
      reporter.callbackFailed(error);
    }
    return true;
  }

  /** The third step. There is no key for a call that lacks its partition. */
  withPartition(key: Key, options: ResolvedOptions): Key | undefined {
    if (options.partition === false) return key;
    Dependencies.current()?.notePartitioned(this.definition.name);
    try {
      const partitioned = inCurrentPartition(key, options.partition);
      if (partitioned !== undefined) return partitioned;
      this.reporter.bypassed(
        'no-partition',
        'a call had no partition, or came from a static method or an instance that Nest did not ' +
          'make. If its data is common to all tenants, say "partition: false".',
      );
    } catch (error) {
      this.reporter.callbackFailed(error);
    }
    return undefined;
  }

  /** The last step: adds the tags to a key from `resolveKey`. */
  targetOf(
    key: Key,
    options: ResolvedOptions,
    self: unknown,
    args: readonly unknown[],
    extraTags?: readonly string[],
  ): Target | undefined {
    let tags: readonly string[];
    try {
      tags = options.tags?.apply(self, args as unknown[]) ?? NO_TAGS;
    } catch (error) {
      this.reporter.callbackFailed(error);
      return undefined;
    }
    const { name, transient } = this.definition;
    const tenant = options.partition === false ? undefined : partitionOf(key);
    // An invalidation with no current tenant uses the first tag to reach the key in every partition.
    if (tenant !== undefined)
      tags = [...tags, keyTag(name, withoutPartition(key)), partitionTag(tenant)];
    // Nothing lists the caches of single instances, so invalidations reach their entries by tags.
    if (transient) tags = [...tags, keyTag(name, key), cacheTag(name)];
    if (this.marksFollowed) tags = [...tags, FOLLOWED];
    if (extraTags) tags = tags.length === 0 ? extraTags : [...tags, ...extraTags];

    const watchesPartitions = this.state.hasPartitions && options.partition === false;
    const dependencies = Dependencies.forCall(name, this.settings.cascade, watchesPartitions);
    return { key, tags, options, self, args, dependencies, countedAs: undefined };
  }

  /** Has the load that made this call follow every invalidation of the call's entry. */
  linkToCaller({ key, tags, dependencies }: Target): void {
    if (dependencies.caller === undefined) return;
    const { name } = this.definition;
    dependencies.passToCaller([...tags, keyTag(name, key), cacheTag(name)]);
  }
}

/** The key for the current tenant, or `undefined` if there is none. It throws if `partition` does. */
export function inCurrentPartition(key: Key, partition: Callback): Key | undefined {
  const tenant = partition();
  if (tenant === undefined || tenant === null || Number.isNaN(tenant)) return undefined;
  const tenantKey = isOwnKey(tenant) ? tenant : keyOf([tenant]);
  if (typeof tenantKey === 'object') {
    throw new TypeError(
      'The result of "partition" must be a string or a number, not a client or a request.',
    );
  }
  return partitionedKey(tenantKey, key);
}
