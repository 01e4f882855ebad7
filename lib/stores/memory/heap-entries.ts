import type { CacheSpec, Instant, StoreContext } from '../../core/store.js';
import { ExpiringMap } from '../../expiring-map/expiring-map.js';
import type { Key } from '../../keys/key.js';
import { fromStored } from '../../values/isolation.js';
import { estimateSize } from '../../values/size.js';

export const DEFAULT_MAX_ENTRIES = 10_000;

/** An entry as it is held in the heap. */
export interface HeapEntry extends Instant {
  readonly tags: readonly string[];
}

export interface HeapLimits {
  /** Default: 10,000. */
  readonly max: number | undefined;
  readonly maxBytes: number | undefined;
  /** About what the store itself takes for each entry, in bytes. */
  readonly overhead: number;
  readonly onEvict?: (count: number) => void;
}

/**
 * One cache's entries in the heap, kept within its own limits and within the budget that it shares
 * with other caches. The memory store and Redis's local copies both use it.
 */
export class HeapEntries<Stored extends HeapEntry> {
  /** For reading and deleting. Entries are added with `put`. */
  readonly map: ExpiringMap<Key, Stored>;
  private readonly budget: ByteBudget | undefined;
  private readonly isMeasured: boolean;

  constructor(
    spec: CacheSpec,
    { max, maxBytes, overhead, onEvict }: HeapLimits,
    budgets: ByteBudgets,
  ) {
    this.budget = spec.budget && budgets.named(spec.budget.name, spec.budget.bytes);
    const byteLimit = Math.min(maxBytes ?? Infinity, this.budget?.bytes ?? Infinity);
    this.isMeasured = byteLimit < Infinity;
    const sizeOf = ({ held, tags }: Stored, key: Key): number =>
      spec.sizeOf?.(fromStored(held)) ?? overhead + estimateSize(held) + estimateSize([key, tags]);
    this.map = new ExpiringMap({
      max: max ?? DEFAULT_MAX_ENTRIES,
      policy: spec.policy,
      ...(this.isMeasured && { maxBytes: byteLimit, sizeOf }),
      onRemove: onEvict && ((_stored, _key, reason) => reason === 'evicted' && onEvict(1)),
    });
    this.budget?.members.push(this.map);
  }

  /** Tells whether the entry was kept, since it may be above a limit in bytes. */
  put(key: Key, stored: Stored, ttl?: number): boolean {
    this.map.set(key, stored, ttl === undefined ? undefined : { ttl });
    this.budget?.enforce();
    return !this.isMeasured || this.map.has(key);
  }
}

/** The budgets of one store, by name. */
export class ByteBudgets {
  private static readonly byStore = new WeakMap<object, ByteBudgets>();
  private readonly budgets = new Map<string, ByteBudget>();

  static of(context: StoreContext): ByteBudgets {
    const budgets = ByteBudgets.byStore.get(context) ?? new ByteBudgets();
    ByteBudgets.byStore.set(context, budgets);
    return budgets;
  }

  named(name: string, bytes: number): ByteBudget {
    const budget = this.budgets.get(name) ?? new ByteBudget(bytes);
    this.budgets.set(name, budget);
    return budget;
  }
}

/** A limit in bytes on several caches together. */
class ByteBudget {
  readonly members: { readonly bytes: number; evict(): boolean }[] = [];

  constructor(readonly bytes: number) {}

  /** Evicts from the largest cache, so that a flood of new keys in one cache spares the others. */
  enforce(): void {
    while (this.members.reduce((total, member) => total + member.bytes, 0) > this.bytes) {
      const largest = this.members.reduce((a, b) => (b.bytes > a.bytes ? b : a));
      if (!largest.evict()) return;
    }
  }
}
