import { type Key, keyName } from '../keys/key.js';
import { now } from '../time/clock.js';
import { toMilliseconds } from '../time/duration.js';
import { after, attempt, type Awaitable, ignore } from '../util/awaitable.js';
import { sharingOf } from '../values/sharing.js';
import { StoredError } from '../values/stored-error.js';
import { UnstorableValueError } from '../values/unstorable.js';
import { forErrors, isCacheable } from './cached-errors.js';
import { claim, type LoadOutcome, type Target, Uncached } from './call.js';
import { inCurrentPartition } from './entry-resolver.js';
import { CacheUnavailableError } from './errors.js';
import { IF_OVERTAKEN_LASTS, OVERTAKEN } from './follow/follower.js';
import type { Invalidator } from './invalidator.js';
import { BY_CLEAR, BY_KEY, fromCache, type Origin } from './observing/invalidation-sources.js';
import { KeyHistory, refusedFor, STORE_UNAVAILABLE } from './observing/key-history.js';
import type { Reporter } from './observing/reporter.js';
import type { OpenStore } from './open-store.js';
import type { ResolvedOptions } from './options/resolved-options.js';
import type { CacheDefinition, EngineSettings } from './settings.js';
import { errorEndsOldEntry, gracePeriod } from './staleness.js';
import type { Claim, Lease, Position, StoreCache, Write } from './store.js';
import { cacheTag, keyTag } from './tags.js';

/** A shared store checks each of an entry's tags on every hit. */
export const MAX_TAGS = 2000;

const FAILED = refusedFor('failed');
const LEFT_OUT = refusedFor('left-out');

/** A load's outcome, once it is known whether it was stored and who may have it. */
export interface LoadResult extends LoadOutcome {
  /** Which of the waiting calls may have the value or the error. */
  readonly sharedWith: 'all' | 'same loader' | 'nobody';
  /** What an entry that is built from this result inherits. */
  readonly tags: Iterable<string>;
  readonly ttl: number;
  readonly stored: boolean;
  /** The type of an object in the value that cannot be copied, so that callers would share it. */
  readonly sharedType?: string;
}

/** An invalidation whose key and partition were worked out before a write, to be run after it. */
export type PreparedInvalidation = () => Awaitable<void>;

/** Everything that changes one cache's entries: the result of a load, `set`, and invalidations. */
export class CacheWriter {
  /** Whether a load has read from another cache. It is unknown until the first load has ended. */
  private hasNestedLoads: boolean | undefined;
  /** Made at their first use, so that an idle cache stays small. */
  private keyHistory: KeyHistory | undefined;
  private origins: Record<'key' | 'all', Origin> | undefined;

  constructor(
    private readonly definition: Pick<CacheDefinition, 'name' | 'transient' | 'readableKeys'>,
    private readonly store: OpenStore,
    private readonly storage: StoreCache,
    private readonly reporter: Reporter,
    private readonly invalidator: Invalidator,
    private readonly settings: Pick<EngineSettings, 'cascade' | 'follower' | 'readableKeys'>,
  ) {}

  get history(): KeyHistory {
    return this.keyHistory ?? this.startHistory();
  }

  /** Whether a loaded entry may depend on other entries, which a value given to `set` would not. */
  get mayHaveDependencies(): boolean {
    return this.settings.cascade && this.hasNestedLoads !== false;
  }

  /** Stores a load's result if it can be stored and the claim's lease still stands. Never throws. */
  commitResult(
    target: Target,
    outcome: LoadOutcome,
    claimed: Claim,
    wasAborted: boolean,
    mayStoreError = false,
  ): Awaitable<LoadResult> {
    const { dependencies, key, options } = target;
    const refusal = this.settings.follower?.review({
      load: dependencies,
      cache: this.definition.name,
      owner: this,
      key,
      hasPartition: options.partition !== false,
      hasFailed: outcome.failed,
      maxTags: this.store.maxTags,
    });
    dependencies.close();
    if (wasAborted) {
      this.history.notStored(key, FAILED);
      return notStored(target, outcome, 'nobody', 0);
    }
    // A load may fail before its first statement. Its error is then not stored, with no warning.
    if (refusal)
      this.reporter.refused(
        target,
        outcome.failed && (!mayStoreError || refusal.sharesError)
          ? { reason: refusal.reason }
          : refusal,
      );
    if (outcome.failed) this.history.notStored(key, FAILED);
    else if (refusal) this.history.notStored(key, refusedFor(refusal.reason));
    let committed: Awaitable<LoadResult>;
    if (dependencies.isPrivate || this.readsOneTenant(target)) {
      this.history.notStored(key, LEFT_OUT);
      committed = notStored(target, outcome, 'nobody', 0);
    } else if (refusal) {
      const isShared = outcome.failed && refusal.sharesError;
      committed = notStored(target, outcome, isShared ? 'same loader' : 'nobody');
    } else if (mayStoreError) committed = this.commitError(target, outcome, claimed);
    else committed = this.commit(target, outcome, claimed.lease);
    if (claimed.entry === undefined) return committed;
    return after(committed, (result) => {
      if (result.stored || !this.endsOldEntry(target, outcome)) return result;
      return after(this.removeOldEntry(target, claimed.lease), () => result);
    });
  }

  private commit(
    target: Target,
    outcome: LoadOutcome,
    lease: Lease | undefined,
  ): Awaitable<LoadResult> {
    const { failed, value } = outcome;
    const { reporter } = this;
    if (failed) return notStored(target, outcome, 'same loader');
    if (Uncached.is(value)) {
      this.history.notStored(target.key, LEFT_OUT);
      return notStored(target, outcome, value.sharedWithSameLoader ? 'same loader' : 'nobody');
    }
    const { refusal, sharedType, graph } = sharingOf(value, target.options.isolation);
    if (refusal !== undefined) {
      reporter.notStored(target, 'result', refusal);
      this.history.notStored(target.key, LEFT_OUT);
      return notStored(target, outcome, 'nobody');
    }

    this.hasNestedLoads ||= target.dependencies.tags.size > 0;
    const write = lease && this.toWrite(target, value, graph);
    // Taken before the store's own, so that an entry which has expired there has expired here.
    const expiresAt = (outcome.endedAt ?? now()) + (write?.ttl ?? 0);
    let sharedWith: LoadResult['sharedWith'] = 'all';
    const committed =
      write !== undefined &&
      attempt(
        () => this.storage.commit(target.key, write, lease as Lease),
        (error) => {
          // What the store cannot bring back equal may not survive a copy for a waiting call either.
          if (error instanceof UnstorableValueError) sharedWith = 'nobody';
          return this.reportRefusal(target, error);
        },
      );
    return after(committed, (stored) => {
      // A shared store rebuilds the value for each hit, so only in memory do hits share an object.
      if (stored && !this.store.shared) reporter.sharedObject(sharedType);
      if (!stored && this.settings.follower && (write ?? !lease) && sharedWith === 'all')
        reporter.refused(target, { reason: OVERTAKEN, ifLasting: IF_OVERTAKEN_LASTS });
      if (write && stored) this.history.stored(target.key, write.tags, expiresAt);
      else if (write && sharedWith === 'all') this.history.rejected(target.key, write.tags);
      else this.history.notStored(target.key, lease ? LEFT_OUT : STORE_UNAVAILABLE);
      const tags = write?.tags ?? target.dependencies.tags;
      return {
        failed,
        value,
        sharedWith,
        tags,
        ttl: stored && write ? write.ttl : 0,
        stored,
        sharedType,
      };
    });
  }

  /** Stores an error that `cacheErrors` picks. An outage does not replace an entry, though. */
  private commitError(
    target: Target,
    outcome: LoadOutcome,
    { entry, lease }: Claim,
  ): Awaitable<LoadResult> {
    const { reporter, store } = this;
    const { options } = target;
    const failure = notStored(target, outcome, 'same loader');
    if (!isCacheable(outcome.value, options, reporter)) return failure;
    if (entry && !this.endsOldEntry(target, outcome)) return failure;
    if (!store.keepsErrors) {
      reporter.warnOnce(
        `${reporter.cache} stores no errors, since the store "${store.name}" cannot hold them. Give ` +
          'that store "keepsErrors: true" and the built-in serializer, or remove "cacheErrors".',
      );
      return failure;
    }
    const stored = { failed: false, value: new StoredError(outcome.value) };
    return after(
      this.commit({ ...target, options: forErrors(options) }, stored, lease),
      (result) => ({
        ...failure,
        tags: result.tags,
        ttl: result.ttl,
        stored: result.stored,
      }),
    );
  }

  /** Tells, with a warning, whether a load for all tenants has called a cache that has a partition. */
  private readsOneTenant(target: Target): boolean {
    const { partitionedCache } = target.dependencies;
    if (target.options.partition !== false || partitionedCache === undefined) return false;
    this.reporter.notStored(
      target,
      'result',
      `it has no partition, but calls ${partitionedCache}, which has one, so its result may be ` +
        `one tenant's. Give it the same "partition", or do not say "partition: false".`,
    );
    return true;
  }

  /** Whether the load has said what the source holds now, as a value, a `null` or a 404 does. */
  private endsOldEntry({ options }: Target, { failed, value }: LoadOutcome): boolean {
    if (failed) return errorEndsOldEntry(value, options, this.reporter);
    return !Uncached.is(value) || value.endsOldEntry;
  }

  /**
   * A result that is not stored must still end the entry before it. Otherwise a deleted row would go
   * on being served as stale. But somebody may have `set` the key during the load, and that value must
   * stay. A `set` voids our lease, so we claim the key once more to see whether the lease stands.
   */
  private removeOldEntry(target: Target, own: Lease | undefined): Awaitable<void> {
    return after(claim(this.storage, { target }, 'refresh'), ({ entry, lease }) => {
      const isOwnLease = lease !== undefined && lease.token === own?.token;
      // If the store is down, it has logged that, and gets the invalidation when it is back.
      if (entry && (entry.ttl <= 0 || isOwnLease))
        return attempt(() => this.invalidate(target.key), ignore);
      if (lease?.granted && !isOwnLease) return this.storage.release(target.key, lease);
    });
  }

  /** Invalidates the entry, then stores the value, unless the key has changed after `since`. */
  set(target: Target, value: unknown, since?: Position): Awaitable<void> {
    const { key } = target;
    const replaced = attempt(
      () => {
        const write = this.toCheckedWrite(target, value);
        if (write) this.noteStored(key, write);
        else this.keyHistory?.invalidated(key);
        return write ? this.storage.set(key, write, since) : this.storage.delete(key);
      },
      (error) => {
        if (error instanceof CacheUnavailableError) throw error;
        this.reportRefusal(target, error);
        this.keyHistory?.invalidated(key);
        return this.storage.delete(key);
      },
    );
    return this.afterChange(key, replaced);
  }

  /** Stores the value only if there is no fresh entry. A value that cannot be stored is an error. */
  async add(target: Target, value: unknown): Promise<boolean> {
    const write = this.toCheckedWrite(target, value);
    if (write === undefined || !(await this.storage.add(target.key, write))) return false;
    this.noteStored(target.key, write);
    await this.afterChange(target.key, undefined);
    return true;
  }

  /** For an entry that does not come from a load. */
  noteStored(key: Key, { tags, ttl }: Write): void {
    this.history.stored(key, tags, ttl < Infinity ? now() + ttl : Infinity);
  }

  invalidate(key: Key): Awaitable<void> {
    this.reporter.invalidated(key);
    this.keyHistory?.invalidated(key);
    return this.afterChange(key, this.storage.delete(key));
  }

  /** For a key without its partition. With no current tenant, as in a cron job, it acts for all. */
  prepareInvalidation(key: Key, { partition }: ResolvedOptions): PreparedInvalidation {
    const own =
      partition === false ? key : attempt(() => inCurrentPartition(key, partition), ignore);
    if (own !== undefined) return () => this.invalidate(own as Key);
    return () => {
      this.reporter.invalidated(key);
      return this.invalidateOwnTag(key, this.storage.delete(key));
    };
  }

  clear(): Awaitable<void> {
    this.reporter.invalidated();
    this.keyHistory?.cleared();
    return this.afterChange(undefined, this.storage.clear());
  }

  /**
   * Passes the change of one key, or of all, on to the entries that were built from it and to the
   * caches of other instances. Both carry a tag that stands for the key or the cache.
   */
  afterChange(key: Key | undefined, change: Awaitable<void>): Awaitable<void> {
    const { transient } = this.definition;
    this.invalidator.count++;
    if (!this.settings.cascade && !transient) return change;
    return this.invalidateOwnTag(key, change);
  }

  /** Only with `cascade` can an entry in another store have one of this cache's tags. */
  private invalidateOwnTag(key: Key | undefined, change: Awaitable<void>): Awaitable<void> {
    const { name } = this.definition;
    this.origins ??= { key: fromCache(name, BY_KEY), all: fromCache(name, BY_CLEAR) };
    return this.invalidator.invalidateTagsAfter(
      change,
      [key === undefined ? cacheTag(name) : keyTag(name, key)],
      this.origins[key === undefined ? 'all' : 'key'],
      this.settings.cascade ? undefined : this.store,
    );
  }

  private startHistory(): KeyHistory {
    const { definition, settings } = this;
    const isReadable = definition.readableKeys === true || settings.readableKeys;
    return (this.keyHistory = new KeyHistory({
      cache: definition.name,
      isShared: this.store.shared,
      sources: this.invalidator.sources,
      follower: settings.follower,
      nameOf: (key) => keyName(key, isReadable),
    }));
  }

  /** As `toWrite`, and it throws an `UnstorableValueError` for a value that only its owner may have. */
  private toCheckedWrite(target: Target, value: unknown): Write | undefined {
    const { refusal, sharedType, graph } = sharingOf(value, target.options.isolation);
    if (refusal !== undefined) throw new UnstorableValueError(refusal);
    const write = this.toWrite(target, value, graph);
    if (write && !this.store.shared) this.reporter.sharedObject(sharedType);
    return write;
  }

  /** Applies `unless`, `ttl`, `jitter` and `resultTags`. Returns nothing if the value is left out. */
  private toWrite(target: Target, value: unknown, graph: Write['graph']): Write | undefined {
    const { options, self, args, dependencies } = target;
    try {
      if (options.unless?.call(self, value, ...args)) return undefined;
      const asked =
        typeof options.ttl === 'number'
          ? options.ttl
          : computedTtl(options.ttl.call(self, value, ...args));
      const jittered = options.jitter === 0 ? asked : asked * (1 - options.jitter * Math.random());
      const ttl = Math.min(jittered, dependencies.ttl);
      if (ttl <= 0) return undefined;

      const resultTags = options.resultTags?.call(self, value, ...args);
      const tags =
        resultTags || dependencies.tags.size > 0
          ? [...new Set([...target.tags, ...(resultTags ?? []), ...dependencies.tags])]
          : target.tags;
      if (tags.length <= MAX_TAGS) {
        // A function in the options has seen the value since the graph was read, and may have changed it.
        const wasSeen = options.unless ?? options.resultTags ?? typeof options.ttl !== 'number';
        return {
          value,
          ttl,
          grace: gracePeriod(options, ttl),
          tags,
          isolation: options.isolation,
          graph: wasSeen || this.store.shared ? undefined : graph,
        };
      }
      this.reporter.notStored(
        target,
        'result',
        `its entry would have more than ${MAX_TAGS} tags, those that "cascade" adds included. ` +
          'Use fewer, broader tags, or read fewer cached entries in one load.',
      );
    } catch (error) {
      this.reporter.callbackFailed(error, target);
    }
    return undefined;
  }

  /** Reports why a working store did not take a value. */
  private reportRefusal(target: Target, error: unknown): false {
    if (error instanceof UnstorableValueError)
      this.reporter.notStored(target, 'result', error.message);
    else this.reporter.callbackFailed(error, target);
    return false;
  }
}

function notStored(
  { dependencies }: Target,
  { failed, value }: LoadOutcome,
  sharedWith: LoadResult['sharedWith'],
  ttl = dependencies.ttl,
): LoadResult {
  return {
    failed,
    value: failed ? value : Uncached.unwrap(value),
    sharedWith,
    tags: dependencies.tags,
    ttl,
    stored: false,
  };
}

/** A TTL such as `token.expiresAt - Date.now()` may have passed zero, which is no mistake. */
function computedTtl(ttl: unknown): number {
  return typeof ttl === 'number' && ttl < 0 ? 0 : toMilliseconds(ttl, 'The result of "ttl"');
}
