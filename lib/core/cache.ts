import type { ClassKeys } from '../keys/class-keys.js';
import { type Key, keyName } from '../keys/key.js';
import { MAX_TIMEOUT_MS } from '../time/clock.js';
import { after, attempt, type Awaitable } from '../util/awaitable.js';
import { MostlyEmptyMap } from '../util/mostly-empty-map.js';
import { fromStored } from '../values/isolation.js';
import { Snapshot } from '../values/snapshot.js';
import { estimateSize } from '../values/size.js';
import { StoredError } from '../values/stored-error.js';
import { hasAborted } from './abort.js';
import type { AuditQueue } from './audit/audit-queue.js';
import { Auditor } from './audit/auditor.js';
import { FreshRun } from './audit/fresh-run.js';
import type { BackgroundWork } from './background-work.js';
import {
  type OwnContext,
  OwnContexts,
  prepareForBackgroundRuns,
} from './background/own-context.js';
import { CacheWriter } from './cache-writer.js';
import { holdsError, holdsErrorOfOthers } from './cached-errors.js';
import { answerFromEntry, type Call, claim, type Target, Uncached } from './call.js';
import { Dependencies } from './dependencies.js';
import { lacksTags } from './deploys/missing-tags.js';
import { EntryResolver } from './entry-resolver.js';
import type { Invalidator } from './invalidator.js';
import { LoadRunner, type LoadServices } from './load-runner.js';
import type { Reporter } from './observing/reporter.js';
import type { OpenStore } from './open-store.js';
import type { CacheDefinition, EngineSettings } from './settings.js';
import { SingleFlight } from './single-flight/single-flight.js';
import {
  Backoff,
  errorWindow,
  isClientOrNotFoundError,
  isDueForRefresh,
  isOutage,
  slowWindow,
} from './staleness.js';
import type { CacheSpec, Claim, Entry, StoreCache } from './store.js';

/** What `readFromMemory` returns when the entry is not there. */
export const MISS = Symbol.for('nestjs-cached.miss');

/** What all the caches of an application share. */
export interface CacheServices extends LoadServices {
  readonly settings: EngineSettings;
  readonly invalidator: Invalidator;
  readonly background: BackgroundWork;
  readonly audits: AuditQueue;
}

/**
 * The entries of one method, route or name in one store. This file is the read path: it reads from
 * top to bottom, from a call to its answer. A memory store answers at once, so every step here stays
 * synchronous until something really has to wait.
 */
export class Cache {
  /** The cache's entries in its store. */
  readonly storage: StoreCache;
  /** Turns a call into its `Target`. That is the first step, which the caller takes. */
  readonly resolver: EntryResolver;
  /** Sets and invalidates entries. */
  readonly writer: CacheWriter;
  readonly runner: LoadRunner;
  readonly flights: SingleFlight;
  /** A key as a shared store shows it. */
  readonly nameOf: (key: Key) => string;
  readonly classKeys: ClassKeys | undefined;
  private readonly cascade: boolean;
  private readonly background: BackgroundWork;
  private readonly audits: AuditQueue;
  private readonly contexts: OwnContexts;
  private auditor: Auditor | undefined;
  private readonly backoff = new Backoff();
  private readonly refreshingAhead = new MostlyEmptyMap<Key, Call>();

  constructor(
    readonly definition: CacheDefinition,
    readonly store: OpenStore,
    readonly reporter: Reporter,
    services: CacheServices,
  ) {
    const { settings, state, invalidator, background } = services;
    const { follower } = settings;
    const { name, baseName, budget, transient } = definition;
    const { max, maxBytes, sizeOf, policy, isolation, partition } = definition.options;
    const readable = definition.readableKeys === true || settings.readableKeys;
    this.nameOf = (key) => keyName(key, readable);
    const spec: CacheSpec = {
      name,
      budget,
      transient,
      max,
      maxBytes,
      sizeOf: sizeOf && ((value) => (value instanceof StoredError ? estimateSize : sizeOf)(value)),
      policy,
      isolation,
      // Any of the methods that share a `name` may have tags.
      hasTags: (definition.options.tags ?? definition.options.name ?? follower) !== undefined,
      nameOf: this.nameOf,
      onEvict: (count, name) => {
        reporter.evicted(count);
        this.writer.history.evicted(name);
      },
    };
    const storage = store.cache(
      spec,
      () => reporter.storeFailed(),
      baseName === undefined
        ? undefined
        : { baseName, hasKeyTags: settings.cascade || partition !== false },
      follower,
    );
    const writer = new CacheWriter(definition, store, storage, reporter, invalidator, settings);
    const runner = new LoadRunner(reporter, services);
    this.storage = storage;
    this.writer = writer;
    this.runner = runner;
    this.resolver = new EntryResolver(definition, reporter, settings, state, store.shared);
    this.flights = new SingleFlight({
      storage,
      isShared: store.shared,
      runner,
      writer,
      reporter,
      invalidator,
      state,
      follower,
    });
    this.classKeys = settings.classKeys;
    this.cascade = settings.cascade;
    this.background = background;
    this.audits = services.audits;
    this.contexts = new OwnContexts(reporter, transient === true);
    if (definition.type !== 'entries') prepareForBackgroundRuns(definition.options);
  }

  /** The fastest answer: a fresh entry in process memory, or `MISS`. */
  readFromMemory(key: Key, asPromise: boolean): unknown {
    // A load needs the tags and the TTL of what it reads.
    if (this.cascade && Dependencies.current()) return MISS;
    const found = this.storage.instant?.(key);
    if (found === undefined || FreshRun.current()) return MISS;
    if (asPromise && found.promise !== undefined) {
      this.reporter.hit(key);
      return found.promise;
    }
    const value = fromStored(found.held);
    if (value instanceof StoredError) return MISS;
    this.reporter.hit(key);
    if (!asPromise) return value;
    if (found.held instanceof Snapshot) return Promise.resolve(value);
    return (found.promise = Promise.resolve(value));
  }

  /** Answers a call. One `claim` on the store returns the entry, the right to load it, or both. */
  read(call: Call): Awaitable<unknown> {
    const claimed = this.claimFor(call);
    return claimed ? after(claimed, (found) => this.answer(call, found)) : this.loadUncached(call);
  }

  private claimFor(call: Call): Awaitable<Claim> | undefined {
    // A load that calls its own method with its own key would wait for itself.
    if (this.runner.isOnStack(call.target.key) || FreshRun.of(call)) return undefined;
    this.resolver.linkToCaller(call.target);
    return claim(this.storage, call);
  }

  private answer(call: Call, claimed: Claim): Awaitable<unknown> {
    const { entry } = claimed;
    if (entry === undefined) return this.flights.load(call, claimed);
    if (holdsErrorOfOthers(entry, call))
      return after(this.claimPastError(call), (own) => this.flights.load(call, own));
    if (entry.ttl <= 0) return this.answerStale(call, entry, claimed);
    const { key, options } = call.target;
    this.reporter.hit(key);
    if (isDueForRefresh(entry, options) && !holdsError(entry)) this.refreshAhead(call);
    else if (options.audit) this.audit(call);
    return answerFromEntry(call, entry);
  }

  /** To a call without `cacheErrors`, a stored error is no entry. So it asks for the lease. */
  private claimPastError(call: Call): Awaitable<Claim> {
    return after(claim(this.storage, call, 'refresh'), ({ lease }) => ({ lease }));
  }

  private audit(call: Call): void {
    const { audits: queue, storage, runner, writer, reporter, contexts } = this;
    this.auditor ??= new Auditor({ queue, storage, runner, writer, reporter, contexts });
    this.auditor.sample(call);
  }

  /** The entry's TTL has passed. The options say whether it may still be the answer. */
  private answerStale(call: Call, entry: Entry, claimed: Claim): Awaitable<unknown> {
    const { key, options } = call.target;
    const staleFor = -entry.ttl;
    const isBackingOff = this.backoff.has(key);
    if (
      staleFor < options.staleWhileRevalidate ||
      (isBackingOff && staleFor < errorWindow(options))
    ) {
      const isWanted = !isBackingOff && claimed.lease?.granted;
      const context = isWanted ? this.contexts.create(call.target) : undefined;
      // If the refresh cannot run in the background, the caller loads.
      if (context || !isWanted) {
        this.background.track(this.refreshInBackground(call, claimed, context));
        return this.useStale(call, entry);
      }
    }
    const load = (): Awaitable<unknown> =>
      attempt(
        () => this.flights.load(call, claimed),
        (error) => this.staleIfError(call, error),
      );
    // A slow load goes on after its caller has had the stale entry.
    const mayBeSlow = !call.synchronous && staleFor < slowWindow(options, entry.age + entry.ttl);
    const context = mayBeSlow ? this.contexts.create(call.target) : undefined;
    if (context === undefined) return load();
    const loaded = context(load);
    return loaded instanceof Promise ? this.staleIfSlow(call, loaded) : loaded;
  }

  /** Reads the entry again, since it may have been invalidated during the load. */
  private staleIfError(call: Call, error: unknown): Awaitable<unknown> {
    const { key, options, args } = call.target;
    if (!options.staleIfError || hasAborted(args) || !isOutage(error, options, this.reporter))
      throw error;
    return after(this.readEntry(call.target), (entry) => {
      if (entry === undefined || -entry.ttl >= errorWindow(options)) throw error;
      this.reporter.refreshFailed(error);
      this.backoff.start(key, options);
      return this.useStale(call, entry);
    });
  }

  private staleIfSlow(call: Call, loading: Promise<unknown>): Promise<unknown> {
    const { options } = call.target;
    return new Promise((resolve, reject) => {
      let settled = false;
      const stopWaiting = (entry: Entry | undefined): void => {
        if (settled || entry === undefined) return;
        resolve(this.useStale(call, entry));
        this.background.track(
          loading.catch((error: unknown) => this.reporter.refreshFailed(error)),
        );
      };
      const timer = setTimeout(
        () => void after(this.readEntry(call.target), stopWaiting),
        Math.min(options.staleIfSlow?.wait ?? 0, MAX_TIMEOUT_MS),
      );
      void loading.then(resolve, reject).then(() => {
        settled = true;
        clearTimeout(timer);
      });
    });
  }

  private useStale(call: Call, entry: Entry): unknown {
    this.reporter.answered('stale', call.target);
    return answerFromEntry(call, entry);
  }

  private refreshAhead(call: Call): void {
    const { key, options } = call.target;
    if (this.refreshingAhead.get(key) || this.backoff.has(key)) return;
    const context = this.contexts.create(call.target);
    if (context === undefined) return;
    this.refreshingAhead.set(key, call);
    const refresh = async (): Promise<void> => {
      const claimed = await claim(this.storage, call, 'refresh');
      // Another process may have refreshed the entry since our hit.
      const isStillDue = claimed.entry === undefined || isDueForRefresh(claimed.entry, options);
      await this.refreshInBackground(call, claimed, isStillDue ? context : undefined);
    };
    this.background.track(refresh().finally(() => this.refreshingAhead.delete(key)));
  }

  /** Without a context, it only gives the lease back. */
  private async refreshInBackground(
    call: Call,
    claimed: Claim,
    context?: OwnContext,
  ): Promise<void> {
    const { key, options, args } = call.target;
    if (!claimed.lease?.granted) return;
    if (!context) return this.storage.release(key, claimed.lease);
    this.reporter.refreshing(call.target);
    // Let the caller have its answer first, also when the method is synchronous.
    await Promise.resolve();
    try {
      await context(() => this.flights.enter(call, claimed, true));
    } catch (error) {
      if (hasAborted(args)) return;
      this.reporter.refreshFailed(error);
      if (isOutage(error, options, this.reporter)) {
        this.backoff.start(key, options);
      } else if (!isClientOrNotFoundError(error)) {
        // Drop the stale entry, so that the next caller sees the error. For a "not found",
        // `commitResult` has dropped it already.
        await this.writer.invalidate(key);
      }
    }
  }

  /** The target's entry, fresh or stale, unless it is an error. It is not counted, and takes no lease. */
  readEntry({ key, tags }: Target): Awaitable<Entry | undefined> {
    const checksTags = tags.length > 0 && this.store.shared;
    return after(this.storage.read(key), (entry) =>
      holdsError(entry) || (entry && checksTags && lacksTags(entry, tags)) ? undefined : entry,
    );
  }

  // Three more ways into the same path.

  /** As `read` for each call, with all loads started in one tick. A call with no target just loads. */
  async readMany(
    calls: readonly (Omit<Call, 'target'> & { target?: Target })[],
  ): Promise<unknown[]> {
    const claims = await Promise.all(
      calls.map(async (call) => {
        const claimed = call.target && (await this.claimFor(call as Call));
        return holdsError(claimed?.entry) ? this.claimPastError(call as Call) : claimed;
      }),
    );
    return Promise.all(
      claims.map((claimed, index) =>
        claimed ? this.answer(calls[index] as Call, claimed) : this.loadUncached(calls[index]),
      ),
    );
  }

  /** The entry if it is fresh, or with `forceMiss` nothing. It counts a hit or a miss, and never loads. */
  readFresh(
    call: Pick<Call, 'target' | 'answeredBy'>,
    forceMiss = false,
  ): Awaitable<Entry | undefined> {
    const { target } = call;
    return after(forceMiss ? undefined : this.readEntry(target), (entry) => {
      if (entry === undefined || entry.ttl <= 0) {
        this.reporter.missed(target, this.writer.history.missed(target.key, 'read'));
        return undefined;
      }
      this.reporter.hit(target.key);
      this.resolver.linkToCaller(target);
      answerFromEntry(call, entry);
      return entry;
    });
  }

  /** Loads, although the entry may be fresh. */
  refresh(call: Call): Awaitable<unknown> {
    return after(claim(this.storage, call, 'refresh'), (claimed) =>
      this.flights.enter(call, claimed, false),
    );
  }

  private loadUncached(call: Pick<Call, 'load'> & { target?: Target }): Awaitable<unknown> {
    const forAudit = call.target && FreshRun.of(call as Call);
    if (forAudit) return forAudit.load(call as Call, this.runner);
    return after(call.load(false), (result) => Uncached.unwrap(result));
  }
}
