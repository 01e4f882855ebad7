import type { CacheSpec, Instant, Write } from '../../core/store.js';
import { ExpiringMap } from '../../expiring-map/expiring-map.js';
import { MAX_ENTRY_BYTES } from '../../expiring-map/slots.js';
import type { Key } from '../../keys/key.js';
import { expectKeys } from '../../keys/memo-limit.js';
import { now } from '../../time/clock.js';
import { invalidValue } from '../../util/check-options.js';
import { bytesText } from '../../values/heap-limit.js';
import { type Measured, toMeasured, toStored } from '../../values/isolation.js';
import { primitiveSize, WORD } from '../../values/size.js';
import type { ByteBudget, Share } from './byte-budget.js';
import { defaultBudget } from './default-budget.js';
import type { HeapCache, HeapCaches } from './heap-caches.js';

export const DEFAULT_MAX_ENTRIES = 10_000;
/** How many entries a write may look at for invalidated ones, before it evicts a valid one. */
const SWEEP_BEFORE_EVICTING = 2000;

/** An entry as it is held in the heap. */
export interface HeapEntry extends Instant {
  /** As `measure` gave it, and what `grow` has added. */
  bytes: number;
  readonly tags: readonly string[];
}

export type Measurable = Pick<Write, 'value' | 'tags' | 'isolation' | 'graph'>;

export interface HeapOptions<Stored> {
  /** Default: 10,000. */
  readonly max: number | undefined;
  readonly maxBytes: number | undefined;
  /** About what the store itself takes for each entry, in bytes. */
  readonly overhead: number;
  readonly onEvict?: (count: number) => void;
  /** From when an entry may be freed, apart from the TTL given to `put`. `-Infinity` if it is invalid. */
  readonly usableUntil: (stored: Stored) => number;
}

/**
 * One cache's entries in the heap, kept within its own limits and within the budgets that it shares
 * with other caches. The memory store and Redis's local copies both use it.
 */
export class HeapEntries<Stored extends HeapEntry> implements HeapCache {
  /** For reading and deleting. Entries are added with `put`. */
  readonly map: ExpiringMap<Key, Stored>;
  /** Taken by the first write, so that an unused cache costs next to nothing. */
  private shares: readonly Share[] | undefined;
  /** The sum of the entries' sizes. The map's own sum lacks what `grow` has added. */
  private bytes = 0;
  private hasGrown = false;

  constructor(
    private readonly spec: CacheSpec,
    private readonly store: HeapCaches,
    private readonly options: HeapOptions<Stored>,
  ) {
    const { max = DEFAULT_MAX_ENTRIES, maxBytes, onEvict } = options;
    expectKeys(max);
    this.map = new ExpiringMap<Key, Stored>({
      max,
      maxBytes,
      sizeOf: sizeOfEntry,
      policy: spec.policy,
      onRemove: ({ bytes }, _key, reason) => {
        this.resize(-bytes);
        if (reason === 'evicted') onEvict?.(1);
      },
    });
  }

  /**
   * What to hold for a value, and the size of its entry. If that can never fit, it warns once and
   * returns nothing. It throws if `sizeOf` fails.
   */
  measure(key: Key, write: Measurable, onIncomplete?: () => void): Measured | undefined {
    const { name, sizeOf } = this.spec;
    const { value, tags, graph, isolation = this.spec.isolation } = write;
    const room = this.maxEntryBytes();

    if (sizeOf) {
      const bytes = checkedSize(sizeOf(value));
      if (bytes <= room) return { held: toStored(value, isolation, onIncomplete), bytes };
    } else {
      let overhead = this.options.overhead + primitiveSize(key);
      for (const tag of tags) overhead += WORD + primitiveSize(tag);
      const measured = toMeasured(value, {
        isolation,
        maxBytes: room - overhead,
        graph,
        onIncomplete,
      });
      if (measured) return { held: measured.held, bytes: measured.bytes + overhead };
    }
    this.store.warn(
      `${name} has a result that is not kept in memory, since it alone is above the limit of ` +
        `${bytesText(room)}. Cache it in smaller parts, or give the cache a higher "maxBytes".`,
    );
    return undefined;
  }

  put(key: Key, stored: Stored, ttl?: number): void {
    // Room is made first, so that the new entry is never the one to go.
    this.makeRoom(key, stored.bytes);
    this.resize(stored.bytes);
    // Only routes have a budget, and only their entries grow.
    if (this.spec.budget) this.letGrow(key, stored);
    this.map.set(key, stored, ttl === undefined ? undefined : { ttl });
    this.store.sweepFrom(this.options.usableUntil(stored));
  }

  evictFor(budget: ByteBudget): boolean {
    const { used } = budget;
    this.map.evictExpired();
    if (budget.used === used) this.store.sweep(SWEEP_BEFORE_EVICTING);
    if (budget.used < used) return true;
    if (!this.map.evict()) return false;
    budget.onEvict?.(this.spec.name, this.store.warn);
    return true;
  }

  clear(): void {
    this.map.clear();
  }

  *sweep(): Generator<number> {
    for (const { key, value } of this.map.inspectAll()) {
      const usableUntil = this.options.usableUntil(value);
      const isUsable = usableUntil === Infinity || usableUntil > now();
      if (!isUsable) this.map.delete(key);
      yield isUsable ? usableUntil : -Infinity;
    }
  }

  private maxEntryBytes(): number {
    let room = Math.min(this.options.maxBytes ?? Infinity, MAX_ENTRY_BYTES);
    for (const { budget } of this.join()) room = Math.min(room, budget.bytes);
    return room;
  }

  /** Evicts until the key's entry may have this size. */
  private makeRoom(key: Key, bytes: number): void {
    const { map } = this;
    for (const { budget } of this.join()) {
      if (budget.hasRoomFor(bytes)) continue;
      while (!budget.hasRoomFor(bytes - (map.peek(key)?.bytes ?? 0)) && budget.evict());
    }
    if (!this.hasGrown) return;
    const { maxBytes = Infinity } = this.options;
    while (this.bytes + bytes - (map.peek(key)?.bytes ?? 0) > maxBytes && map.evict());
  }

  private letGrow(key: Key, stored: Stored): void {
    stored.grow = (bytes) => {
      if (this.map.peek(key) !== stored || stored.bytes + bytes > this.maxEntryBytes())
        return false;
      this.hasGrown = true;
      this.makeRoom(key, stored.bytes + bytes);
      // The entry itself may have had to go.
      if (this.map.peek(key) !== stored) return false;
      stored.bytes += bytes;
      this.resize(bytes);
      return true;
    };
  }

  private resize(change: number): void {
    this.bytes += change;
    for (const share of this.join()) share.budget.resize(share, change);
  }

  private join(): readonly Share[] {
    return (this.shares ??= this.store.join(this, this.budgets()));
  }

  /**
   * A limit in bytes that the user wrote takes the place of the default budget. That does not hold
   * for the caches of single instances, since there can be any number of them.
   */
  private budgets(): ByteBudget[] {
    const { budget, transient } = this.spec;
    const named = budget ? [this.store.budget(budget.name, budget.bytes)] : [];
    const hasOwnLimit = this.options.maxBytes !== undefined || budget?.isWritten === true;
    return hasOwnLimit && !transient ? named : [...named, defaultBudget];
  }
}

function sizeOfEntry({ bytes }: HeapEntry): number {
  return bytes;
}

function checkedSize(size: unknown): number {
  if (typeof size === 'number' && size >= 0) return Math.ceil(size);
  throw invalidValue('"sizeOf"', 'a function that returns a number from 0 up', size);
}
