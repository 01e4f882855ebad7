import { InvalidationLog } from './invalidation-log.js';

const MOST_TAGS = 100_000;

/** A memory store's sequence of invalidations. An entry is compared with it, never looked for. */
export class History {
  /** While this has not moved, an entry that was valid still is. */
  position = 0;
  private clearedAt = 0;
  private keysChanged = false;
  private tags = new InvalidationLog<string>(MOST_TAGS);

  invalidateTags(tags: readonly string[]): void {
    this.position++;
    for (const tag of tags) this.tags.record(tag, this.position);
  }

  clear(): void {
    this.clearedAt = ++this.position;
    this.tags = new InvalidationLog(MOST_TAGS);
  }

  /**
   * The position of a key's invalidation. The sequence catches up only when somebody asks where it
   * stands, so that a stream of `set`s does not make every hit check its tags.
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
    return this.clearedAt > position || tags.some((tag) => this.tags.changedSince(tag, position));
  }
}
