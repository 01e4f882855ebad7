/** A cache, as a budget sees it. */
export interface Evictable {
  /** Frees at least one entry on the budget's behalf. Returns false if it has none. */
  evictFor(budget: ByteBudget): boolean;
}

/** What one cache takes of one budget. The reference is weak, since a cache may belong to a request. */
export interface Share {
  readonly budget: ByteBudget;
  readonly cache: WeakRef<Evictable>;
  bytes: number;
  /** Its place among the budget's shares. */
  index: number;
}

/**
 * A limit in bytes on several caches together. It evicts from the largest cache, so that a flood of
 * new keys in one cache spares the others.
 */
export class ByteBudget {
  used = 0;
  /** A binary heap with the largest share first, so a write never has to look at every cache. */
  private readonly shares: Share[] = [];

  constructor(
    readonly bytes: number,
    /** Hears of each entry that was evicted to make room. */
    readonly onEvict?: (cache: string, warn: (message: string) => void) => void,
  ) {}

  join(cache: WeakRef<Evictable>): Share {
    const share = { budget: this, cache, bytes: 0, index: this.shares.length };
    this.shares.push(share);
    return share;
  }

  leave(share: Share): void {
    this.resize(share, -share.bytes);
    const last = this.shares.pop() as Share;
    if (last === share) return;
    last.index = share.index;
    this.reorder(last);
  }

  resize(share: Share, change: number): void {
    this.used += change;
    share.bytes += change;
    this.reorder(share);
  }

  hasRoomFor(bytes: number): boolean {
    return this.used + bytes <= this.bytes;
  }

  /** Frees some of the largest cache. Returns false if there is nothing left to free. */
  evict(): boolean {
    const largest = this.shares.at(0);
    if (largest === undefined || largest.bytes === 0) return false;
    const cache = largest.cache.deref();
    if (cache) return cache.evictFor(this);
    // The cache was garbage-collected, and has not left yet.
    this.resize(largest, -largest.bytes);
    return true;
  }

  /** Moves a share up or down from its `index`, to where its size belongs. */
  private reorder(share: Share): void {
    const { shares } = this;
    let { index } = share;
    for (;;) {
      let next = (index - 1) >> 1;
      if (index === 0 || shares[next].bytes >= share.bytes) {
        next = 2 * index + 1;
        if (next + 1 < shares.length && shares[next + 1].bytes > shares[next].bytes) next++;
        if (next >= shares.length || shares[next].bytes <= share.bytes) break;
      }
      shares[index] = shares[next];
      shares[index].index = index;
      index = next;
      shares[index] = share;
    }
    shares[index] = share;
    share.index = index;
  }
}
