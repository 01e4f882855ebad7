import type { Awaitable } from '../util/awaitable.js';
import { AuditQueue } from './audit/audit-queue.js';
import { BackgroundWork } from './background-work.js';
import { Cache, type CacheServices } from './cache.js';
import { CacheUnavailableError, messageOf } from './errors.js';
import { Invalidator } from './invalidator.js';
import { LoadQueue } from './load-queue.js';
import { FROM_TAG } from './observing/invalidation-sources.js';
import type { Monitor } from './observing/monitor.js';
import { Reporter } from './observing/reporter.js';
import { type CacheStats, type Stats, sumStats } from './observing/stats.js';
import type { OpenStore } from './open-store.js';
import type { CheckedOptions } from './options/resolved-options.js';
import { warnOfShortTtl } from './options/short-ttl.js';
import type { CacheDefinition, EngineSettings, EngineState } from './settings.js';
import type { Mark } from './store.js';
import { userTags } from './tags.js';

const LIMITS = ['max', 'maxBytes', 'policy'] as const;

/** Everything under one cache name. A synchronous method may add a cache in memory to it. */
export interface NamedCaches {
  readonly definition: CacheDefinition;
  readonly reporter: Reporter;
  /** One for each store. The caches that belong to a single instance are not listed. */
  readonly caches: Cache[];
}

/** One application's stores and caches. */
export class Engine implements CacheServices {
  readonly state: EngineState;
  readonly invalidator: Invalidator;
  readonly background = new BackgroundWork();
  readonly audits = new AuditQueue(this.background);
  readonly cachesByName = new Map<string, NamedCaches>();
  /** Each store once, although it may have two names. */
  readonly stores: readonly OpenStore[];
  private readonly loadQueues = new Map<string, LoadQueue>();
  /** Invalidations by tag and of everything, which belong to no one cache. */
  private crossCacheInvalidations = 0;
  private widenings: Partial<Record<string, number>> = {};

  constructor(
    readonly settings: EngineSettings,
    /** Always has `'default'` and `'memory'`. */
    private readonly storesByName: ReadonlyMap<string, OpenStore>,
    readonly monitor: Monitor,
    /** Other engines in this process, whose entries may have been built from the same data. */
    private readonly others: () => readonly Engine[],
  ) {
    this.state = {
      closed: false,
      hasPartitions: Boolean(settings.defaults.partition),
      hasLoadLimits: isLimit(settings.defaults.maxLoads),
    };
    this.stores = [...new Set(storesByName.values())];
    this.invalidator = new Invalidator(this.stores, () =>
      others().map((other) => other.invalidator),
    );
    warnOfShortTtl(settings.defaults, monitor);
  }

  /** `where` names the user of the store in the error for an unknown one. */
  store(name: string | undefined, where: string): OpenStore {
    const store = this.storesByName.get(name ?? 'default');
    if (store) return store;
    const known = [...this.storesByName.keys()].join('", "');
    throw new TypeError(
      `${where}: "store" is "${name}", but the stores are "${known}". ` +
        'Add it to the "stores" option of CacheModule.',
    );
  }

  /**
   * The cache of that name in that store. A `transient` one is always new. It throws if the options
   * that the user has `stated` ask for other limits than a cache of that name has already.
   */
  cache(
    definition: CacheDefinition,
    store: OpenStore,
    stated: CheckedOptions,
    where: string,
  ): Cache {
    const { reporter, caches } = this.named(definition);
    warnOfShortTtl(stated, this.monitor);
    if (stated.partition) this.state.hasPartitions = true;
    if (isLimit(stated.maxLoads)) this.state.hasLoadLimits = true;
    if (definition.transient) return new Cache(definition, store, reporter, this);
    let cache = caches.find((candidate) => candidate.store === store);
    if (cache === undefined) caches.push((cache = new Cache(definition, store, reporter, this)));

    const { options } = cache.definition;
    const clash = LIMITS.find(
      (limit) => stated[limit] !== undefined && stated[limit] !== options[limit],
    );
    if (clash === undefined) return cache;
    throw new TypeError(
      `${where}: "${clash}" is ${String(stated[clash])}, but the cache "${definition.name}" has ` +
        `${String(options[clash] ?? 'the default')}. Give everything that shares a name the same limits.`,
    );
  }

  loadQueue(reporter: Reporter): LoadQueue {
    let queue = this.loadQueues.get(reporter.cache);
    if (queue === undefined)
      this.loadQueues.set(
        reporter.cache,
        (queue = new LoadQueue(reporter, this.settings.follower)),
      );
    return queue;
  }

  /** Also ends the mark, if the tags are those of a followed write that has one. */
  invalidateTags(tags: readonly string[], mark?: Mark, origin = FROM_TAG): Awaitable<void> {
    if (tags.length === 0) return mark && this.invalidator.unmark(mark, tags, origin);
    // Each of the user's tags counts. A path counts once, however many tags of ours stand for it.
    const counted = userTags(tags);
    this.crossCacheInvalidations += counted.length > 1 ? new Set(counted).size : 1;
    if (this.monitor.observed) this.monitor.emit({ type: 'invalidate', tags });
    if (mark) return this.invalidator.unmark(mark, tags, origin);
    return this.invalidator.invalidateTagsAfter(undefined, tags, origin);
  }

  widened(reason: string): void {
    this.widenings[reason] = (this.widenings[reason] ?? 0) + 1;
  }

  clear(): Awaitable<void> {
    this.crossCacheInvalidations++;
    if (this.monitor.observed) this.monitor.emit({ type: 'invalidate' });
    return this.invalidator.clear();
  }

  /** For an invalidation whose failure must not fail the user's write. */
  reportFailedInvalidation(error: unknown, where: string): void {
    // A store that is down has logged that itself, and gets the invalidation when it is back.
    if (error instanceof CacheUnavailableError && !this.state.closed) return;
    this.monitor.log.error(`${where} failed, so entries may be out of date: ${messageOf(error)}`);
  }

  /** With the caches of the other engines, which serve static methods and instances from `new`. */
  stats(): Stats {
    const engines = [this, ...this.others()];
    const caches = new Map<string, CacheStats>();
    for (const [name, named] of engines.flatMap((engine) => [...engine.cachesByName])) {
      const namesake = caches.get(name);
      caches.set(name, namesake ? sumStats([namesake, statsOf(named)]) : statsOf(named));
    }
    const total = sumStats([...caches.values()]);
    const invalidations = engines.reduce(
      (sum, engine) => sum + engine.crossCacheInvalidations,
      total.invalidations,
    );
    return {
      ...total,
      invalidations,
      widenings: { ...this.widenings },
      caches: Object.fromEntries(caches),
    };
  }

  resetStats(): void {
    this.crossCacheInvalidations = 0;
    this.widenings = {};
    for (const { reporter } of this.cachesByName.values()) reporter.reset();
  }

  async close(): Promise<void> {
    if (this.state.closed) return;
    this.state.closed = true;
    this.audits.close();
    await Promise.all(this.stores.map((store) => store.close()));
    this.monitor.close();
  }

  private named(definition: CacheDefinition): NamedCaches {
    const { name } = definition;
    let named = this.cachesByName.get(name);
    if (named === undefined) {
      const reporter = new Reporter(
        name,
        definition.title ?? name,
        definition.type === 'route',
        this.monitor,
        this.settings.readableKeys,
      );
      this.cachesByName.set(name, (named = { definition, reporter, caches: [] }));
    }
    return named;
  }
}

function isLimit(maxLoads = Infinity): boolean {
  return maxLoads < Infinity;
}

export function statsOf({ reporter, caches }: NamedCaches, oncePerCall = false): CacheStats {
  const sizes = caches.map((cache) => cache.storage.size?.()).filter((size) => size !== undefined);
  const entries = sizes.length > 0 ? sizes.reduce((total, size) => total + size) : undefined;
  return reporter.stats(entries, oncePerCall);
}

/** A cache's name with its `version` option, if it has one. */
export function versioned(name: string, version: string | number | undefined): string {
  return version === undefined ? name : `${name}@${version}`;
}
