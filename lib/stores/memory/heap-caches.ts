import { type Sweepable, watch } from '../../expiring-map/sweeper.js';
import { now } from '../../time/clock.js';
import { ByteBudget, type Evictable, type Share } from './byte-budget.js';

/** One cache's entries, as its store sees them. */
export interface HeapCache extends Evictable {
  clear(): void;
  /** Frees the entries that cannot be used again. For each entry it yields when to look once more. */
  sweep(): Iterable<number>;
}

/** The rest after a sweep, for each entry that it kept. That holds sweeps to about 1% of the time. */
const REST_PER_ENTRY_MS = 0.02;

interface Membership {
  readonly members: Set<WeakRef<HeapCache>>;
  readonly reference: WeakRef<HeapCache>;
  readonly shares: readonly Share[];
}

/** Gives back the shares of a cache that was garbage-collected with its instance or application. */
const collected = new FinalizationRegistry<Membership>(({ members, reference, shares }) => {
  members.delete(reference);
  for (const share of shares) share.budget.leave(share);
});

/**
 * The caches of one store that hold entries in the heap. It has the budgets that they name, and keeps
 * none of them alive.
 *
 * An invalidation does not search for its entries, so they would take up room until they were next
 * read. A sweep in the background frees them.
 */
export class HeapCaches implements Sweepable {
  private readonly members = new Set<WeakRef<HeapCache>>();
  private readonly budgets = new Map<string, ByteBudget>();
  private readonly reference = new WeakRef(this);
  /** From when there may be entries to free. */
  private dueAt = Infinity;
  private restUntil = -Infinity;
  private running: Iterator<void> | undefined;

  constructor(readonly warn: (message: string) => void) {}

  budget(name: string, bytes: number): ByteBudget {
    const budget = this.budgets.get(name) ?? new ByteBudget(bytes);
    this.budgets.set(name, budget);
    return budget;
  }

  /** Adds a cache, and returns its share of each of these budgets. */
  join(cache: HeapCache, budgets: readonly ByteBudget[]): readonly Share[] {
    const { members } = this;
    const reference = new WeakRef(cache);
    const shares = budgets.map((budget) => budget.join(reference));
    members.add(reference);
    collected.register(cache, { members, reference, shares });
    return shares;
  }

  clear(): void {
    for (const member of this.members) member.deref()?.clear();
  }

  /** To be called after an invalidation. */
  sweepSoon(): void {
    if (this.members.size > 0) this.sweepFrom(-Infinity);
  }

  sweepFrom(time: number): void {
    if (time >= this.dueAt) return;
    this.dueAt = time;
    watch(this.reference, this.nextExpiry);
  }

  get nextExpiry(): number {
    return this.running ? -Infinity : Math.max(this.dueAt, this.restUntil);
  }

  /** If a sweep is due, looks at up to `limit` entries, and tells how many. */
  sweep(limit: number): number {
    if (this.nextExpiry === Infinity || this.nextExpiry > now()) return 0;
    const running = (this.running ??= this.sweepAll());
    for (let count = 0; count < limit; count++) {
      if (!running.next().done) continue;
      this.running = undefined;
      return count;
    }
    return limit;
  }

  private *sweepAll(): Generator<void> {
    let kept = 0;
    this.dueAt = Infinity;
    for (const member of this.members) {
      yield;
      for (const time of member.deref()?.sweep() ?? []) {
        if (time > -Infinity) {
          kept++;
          this.dueAt = Math.min(this.dueAt, time);
        }
        yield;
      }
    }
    this.restUntil = now() + (kept + this.members.size) * REST_PER_ENTRY_MS;
  }
}
