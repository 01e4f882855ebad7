import { all, attempt, ignore } from './awaitable.js';
import { Cache, type CacheDefinition } from './cache.js';
import { Meter } from './observing/meter.js';
import type { Monitor } from './observing/monitor.js';
import { type CacheStats, type Stats, sumStats } from './observing/stats.js';
import type { OpenStore } from './open-store.js';
import type { StatedRules } from './options/rules.js';
import type { Awaitable } from './store.js';

export interface Settings {
  readonly enabled: boolean;
  readonly bypass?: () => unknown;
  readonly cascade: boolean;
  readonly readableKeys: boolean;
  /** The module's options for every cache. */
  readonly defaults: StatedRules;
  readonly http?: HttpSettings;
}

/** The module's options for routes, which only the interceptor reads. */
export interface HttpSettings {
  readonly credentialHeaders: readonly string[];
  readonly ignoreHeaders: readonly string[];
  readonly maxBytes: number;
  readonly maxBodyBytes: number;
  readonly honorNoCache: boolean;
}

/** Everything under one cache name. A synchronous method may add a cache in memory to it. */
export interface Listing {
  readonly definition: CacheDefinition;
  readonly meter: Meter;
  /** Without those that belong to one instance. */
  readonly caches: Cache[];
}

/** One application's stores and caches, and the invalidations that span them. */
export class Engine {
  /** Counts this process's invalidations, which is all there is to go by while a store is down. */
  epoch = 0;
  closed = false;
  /** Whether any cache is partitioned. Loads that are not are then checked for calls to those. */
  hasPartitions: boolean;
  readonly listings = new Map<string, Listing>();
  /** Each store once, although it may have two names. */
  readonly stores: readonly OpenStore[];
  private readonly totals = { invalidations: 0 };
  private readonly background = new Set<Promise<unknown>>();

  constructor(
    readonly settings: Settings,
    /** Always has `'default'` and `'memory'`. */
    private readonly storesByName: ReadonlyMap<string, OpenStore>,
    readonly monitor: Monitor,
    /** Other engines whose entries may have been built from the same data. */
    private readonly neighbours: () => readonly Engine[],
  ) {
    this.hasPartitions = Boolean(settings.defaults.partition);
    this.stores = [...new Set(storesByName.values())];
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

  /** The cache of that name in that store. A `transient` one is always new. */
  cache(definition: CacheDefinition, store: OpenStore): Cache {
    const { meter, caches } = this.listing(definition);
    if (definition.rules.partition) this.hasPartitions = true;
    if (definition.transient) return new Cache(definition, store, meter, this);
    let cache = caches.find((candidate) => candidate.store === store);
    if (cache === undefined) caches.push((cache = new Cache(definition, store, meter, this)));
    return cache;
  }

  invalidateTags(tags: readonly string[]): Awaitable<void> {
    if (tags.length === 0) return;
    this.totals.invalidations++;
    if (this.monitor.observed) this.monitor.emit({ type: 'invalidate', tags });
    return this.spread(tags, undefined);
  }

  clear(): Awaitable<void> {
    this.totals.invalidations++;
    if (this.monitor.observed) this.monitor.emit({ type: 'invalidate' });
    return this.sweep(this.reach(), undefined, (store) => store.clear());
  }

  /** Invalidates tags once `first` has settled, in every store or `only` in one. */
  spread(tags: readonly string[], first: Awaitable<void>, only?: OpenStore): Awaitable<void> {
    return this.sweep(only ? [only] : this.reach(), first, (store) => store.invalidateTags(tags));
  }

  /** For an invalidation that its caller cannot await: this process reads nothing older meanwhile. */
  holdReads(invalidation: Promise<unknown>): void {
    for (const store of this.reach()) store.holdReads(invalidation);
    this.track(invalidation);
  }

  /** Keeps track of work that no caller waits for, and that has reported its own failure. */
  track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work
      .catch(ignore)
      .then(() => this.background.delete(tracked));
    this.background.add(tracked);
  }

  async settled(): Promise<void> {
    while (this.background.size > 0) await Promise.all(this.background);
  }

  stats(): Stats {
    const caches = [...this.listings].map(([name, listing]) => [name, statsOf(listing)] as const);
    const total = sumStats(caches.map(([, stats]) => stats));
    const invalidations = total.invalidations + this.totals.invalidations;
    return { ...total, invalidations, caches: Object.fromEntries(caches) };
  }

  resetStats(): void {
    this.totals.invalidations = 0;
    for (const { meter } of this.listings.values()) meter.reset();
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await Promise.all(this.stores.map((store) => store.close()));
    this.monitor.close();
  }

  private listing(definition: CacheDefinition): Listing {
    const { name } = definition;
    let listing = this.listings.get(name);
    if (listing === undefined) {
      const meter = new Meter(name, this.monitor, this.settings.readableKeys);
      this.listings.set(name, (listing = { definition, meter, caches: [] }));
    }
    return listing;
  }

  private reach(): OpenStore[] {
    return [this, ...this.neighbours()].flatMap((engine) => engine.stores);
  }

  /**
   * Invalidating in several places is not atomic: an entry that is gone from one store can be built
   * again from one that another store still has. So memory is swept at once, for callers that cannot
   * wait, and again at the end, and shared stores get a second pass when there are several.
   */
  private sweep(
    stores: readonly OpenStore[],
    first: Awaitable<void>,
    invalidate: (store: OpenStore) => Awaitable<void>,
  ): Awaitable<void> {
    const shared = stores.filter((store) => store.shared);
    const inMemory = (): void => {
      for (const engine of [this, ...this.neighbours()]) engine.epoch++;
      for (const store of stores) if (!store.shared) void invalidate(store);
    };
    const inShared = (): Awaitable<void> => all(shared.map(invalidate));
    inMemory();
    if (shared.length === 0 && first === undefined) return;
    const steps = shared.length > 1 ? [inShared, inShared, inMemory] : [inShared, inMemory];
    return steps.reduce<Awaitable<void>>(thenEitherWay, first);
  }
}

export function statsOf({ meter, caches }: Listing): CacheStats {
  const sizes = caches.map((cache) => cache.entries.size?.()).filter((size) => size !== undefined);
  return meter.stats(sizes.length > 0 ? sizes.reduce((total, size) => total + size) : undefined);
}

function thenEitherWay(previous: Awaitable<void>, next: () => Awaitable<void>): Awaitable<void> {
  if (previous === undefined) return next();
  return previous.then(next, async (error: unknown) => {
    await attempt(next, ignore);
    throw error;
  });
}
