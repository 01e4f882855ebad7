const MAX_TAGS = 100_000;
const LENGTHS = 64;

/**
 * A memory store's invalidations, in order. Invalidating a tag does not search for its entries. It
 * notes a position, and each entry is compared with that when it is next read.
 */
export class InvalidationHistory {
  /** While this has not moved, an entry that was valid still is. */
  position = 0;
  private clearedAt = 0;
  private keysChanged = false;
  private tags = new InvalidationLog<string>(MAX_TAGS);
  /**
   * When a tag of each length was last invalidated. Most of an entry's tags, such as that of its
   * database, hardly ever are, and their length shows that without a lookup.
   */
  private byLength: Float64Array | undefined;

  invalidateTags(tags: readonly string[]): void {
    this.position++;
    this.byLength ??= new Float64Array(LENGTHS);
    for (const tag of tags) {
      this.tags.record(tag, this.position);
      this.byLength[tag.length % LENGTHS] = this.position;
    }
  }

  clear(): void {
    this.clearedAt = ++this.position;
    this.tags = new InvalidationLog(MAX_TAGS);
  }

  /**
   * The position for a key's invalidation. `position` itself moves only when `latest` is called.
   * Otherwise a stream of `set` calls would make every hit check its tags again.
   */
  keyChanged(): number {
    this.keysChanged = true;
    return this.position + 1;
  }

  /** A position after every invalidation so far, of keys too. */
  latest(): number {
    if (this.keysChanged) this.position++;
    this.keysChanged = false;
    return this.position;
  }

  changedSince(tags: readonly string[], position: number): boolean {
    if (position === this.position) return false;
    if (this.clearedAt > position) return true;
    const { byLength } = this;
    if (byLength === undefined) return false;
    for (const tag of tags) {
      if (byLength[tag.length % LENGTHS] > position && this.tags.changedSince(tag, position))
        return true;
    }
    return false;
  }
}

/**
 * When each tag or key was last invalidated. When it is full it forgets the older half. To be safe,
 * a name that it does not know counts as invalidated at the latest position that it has forgotten.
 */
export class InvalidationLog<Name> {
  private recent = new Map<Name, number>();
  private older: Map<Name, number> | undefined;
  /** The latest position in `recent`, in `older`, and among the forgotten. */
  private recentEnd = 0;
  private olderEnd = 0;
  private floor = 0;

  constructor(private readonly capacity: number) {}

  record(name: Name, position: number): void {
    if (this.recent.size >= this.capacity / 2) {
      this.floor = this.olderEnd;
      this.older = this.recent;
      this.olderEnd = this.recentEnd;
      this.recent = new Map();
    }
    this.recent.set(name, position);
    this.recentEnd = position;
  }

  changedSince(name: Name, position: number): boolean {
    return (this.recent.get(name) ?? this.older?.get(name) ?? this.floor) > position;
  }
}
