import type { TagTest } from '../core/follow/follower.js';

/** The tags that one transaction or request hides. */
export class PendingWrite {
  readonly tags = new Set<string>();
  isOver = false;
  onOver: (() => void)[] | undefined;
}

/**
 * The writes of this process that are not invalidated yet. Their entries are out of use until then:
 * - A caller may be inside the write's transaction, and must see its own write.
 * - A caller may have seen the commit before we have, by waiting for its lock or by a notification.
 */
export class PendingWrites {
  /** A new list for each change, so that `fromNow` needs no copy. */
  private writes: readonly PendingWrite[] = [];
  /** How many of the writes have each tag. */
  private readonly counts = new Map<string, number>();

  get hasAny(): boolean {
    return this.counts.size > 0;
  }

  readonly touch: TagTest = (tags) => {
    if (this.counts.size > 0) for (const tag of tags) if (this.counts.has(tag)) return true;
    return false;
  };

  /** As `touch`, and it goes on covering the writes that are pending now. */
  fromNow(): TagTest {
    const { writes } = this;
    if (writes.length === 0) return this.touch;
    return (tags) => this.touch(tags) || writes.some((one) => one.isOver && hasAny(one, tags));
  }

  /** Resolves when the writes that are pending now have ended. */
  ended(): Promise<unknown> {
    return Promise.all(
      this.writes.map((one) => new Promise<void>((resolve) => (one.onOver ??= []).push(resolve))),
    );
  }

  tags(): string[] {
    return [...new Set(this.writes.flatMap((one) => [...one.tags]))];
  }

  /** For writes that we cannot see, and that may come at any time. */
  hideForGood(tag: string): void {
    this.counts.set(tag, Infinity);
  }

  add(tags: Iterable<string>, write = new PendingWrite()): PendingWrite {
    const sizeBefore = write.tags.size;
    for (const tag of tags) {
      if (write.tags.size < write.tags.add(tag).size)
        this.counts.set(tag, (this.counts.get(tag) ?? 0) + 1);
    }
    if (sizeBefore === 0 && write.tags.size > 0) this.writes = [...this.writes, write];
    return write;
  }

  end(write: PendingWrite): void {
    if (write.isOver || write.tags.size === 0) return;
    write.isOver = true;
    this.writes = this.writes.filter((one) => one !== write);
    for (const tag of write.tags) {
      const count = this.counts.get(tag) ?? 1;
      if (count === 1) this.counts.delete(tag);
      else this.counts.set(tag, count - 1);
    }
    for (const resolve of write.onOver ?? []) resolve();
  }
}

export function hasAny(write: PendingWrite, tags: Iterable<string>): boolean {
  for (const tag of tags) if (write.tags.has(tag)) return true;
  return false;
}
