import { all, attempt, type Awaitable, ignore } from '../util/awaitable.js';
import { InvalidationSources, type Origin } from './observing/invalidation-sources.js';
import type { OpenStore } from './open-store.js';
import type { Mark } from './store.js';

/** Takes invalidations of tags, and `clear`, to every store of an application. */
export class Invalidator {
  /** Counts this process's invalidations. While a store is down, nothing else tells of them. */
  count = 0;
  readonly sources = new InvalidationSources();

  constructor(
    private readonly stores: readonly OpenStore[],
    /** Those of other engines in this process, whose entries may come from the same data. */
    private readonly others: () => readonly Invalidator[],
  ) {}

  /** Invalidates tags once `first` has settled, in every store or `only` in one. */
  invalidateTagsAfter(
    first: Awaitable<void>,
    tags: readonly string[],
    origin: Origin,
    only?: OpenStore,
  ): Awaitable<void> {
    this.note(tags, origin);
    return this.inEach(only ? [only] : this.allStores(), first, (store) =>
      store.invalidateTags(tags),
    );
  }

  /** The engines of others have only memory, which needs no marks. */
  get takesMarks(): boolean {
    return this.stores.some((store) => store.takesMarks);
  }

  mark(mark: Mark): Awaitable<void> {
    return all(this.stores.map((store) => store.mark(mark)));
  }

  /** Invalidates the tags, which may be none, and ends the mark. */
  unmark(mark: Mark, tags: readonly string[], origin: Origin): Awaitable<void> {
    this.note(tags, origin);
    return this.inEach(this.allStores(), undefined, (store) => store.invalidateTags(tags, mark));
  }

  clear(): Awaitable<void> {
    for (const { sources } of [this, ...this.others()]) sources.cleared();
    return this.inEach(this.allStores(), undefined, (store) => store.clear());
  }

  /** For an invalidation that its caller cannot await. Reads in this process wait for it instead. */
  holdReads(invalidation: Promise<unknown>): void {
    for (const store of this.allStores()) store.holdReads(invalidation);
  }

  private note(tags: readonly string[], origin: Origin): void {
    this.sources.invalidated(tags, origin);
    for (const { sources } of this.others()) sources.invalidated(tags, origin);
  }

  private allStores(): readonly OpenStore[] {
    return this.others().reduce((stores, other) => stores.concat(other.stores), this.stores);
  }

  /**
   * Invalidating in several stores is not atomic, so this can happen:
   * 1. We invalidate in store A.
   * 2. A load reads the old value from store B, builds an entry on it, and puts that in store A.
   * 3. We invalidate in store B, which leaves the new entry in A.
   * So memory is invalidated first, for callers that cannot wait, and again at the end. If there are
   * several shared stores, they get a second pass too.
   */
  private inEach(
    stores: readonly OpenStore[],
    first: Awaitable<void>,
    invalidate: (store: OpenStore) => Awaitable<void>,
  ): Awaitable<void> {
    const shared = stores.filter((store) => store.shared);
    const inMemory = (): void => {
      this.count++;
      for (const other of this.others()) other.count++;
      for (const store of stores) if (!store.shared) void invalidate(store);
    };
    const inShared = (): Awaitable<void> => all(shared.map(invalidate));
    inMemory();
    if (shared.length === 0 && first === undefined) return;
    const steps = shared.length > 1 ? [inShared, inShared, inMemory] : [inShared, inMemory];
    return steps.reduce<Awaitable<void>>(thenEitherWay, first);
  }
}

/** Runs `next` whether `previous` succeeds or fails, and reports the first failure. */
function thenEitherWay(previous: Awaitable<void>, next: () => Awaitable<void>): Awaitable<void> {
  if (previous === undefined) return next();
  return previous.then(next, async (error: unknown) => {
    await attempt(next, ignore);
    throw error;
  });
}
