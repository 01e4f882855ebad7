import type { FollowContext } from '../core/follow/follower.js';
import { all, type Awaitable } from '../util/awaitable.js';
import type { TableUsage } from './table-usage.js';

/** A statement whose connection was lost may still be running, and commit this much later. */
const REPEAT_DELAYS_MS = [100, 1000, 5000, 30_000];

/** The applications of this process that follow PostgreSQL. A write invalidates in all of them. */
export class Applications {
  readonly contexts = new Set<FollowContext>();

  constructor(private readonly usage: TableUsage) {}

  invalidate(tags: readonly string[]): Awaitable<void> {
    this.usage.written(tags);
    return this.inEach((context) => context.invalidateTags(tags));
  }

  clear(): Awaitable<void> {
    this.warn(
      'A transaction stayed open during very many @CacheEvict calls, too many to repeat at its ' +
        'commit. The cache was cleared instead. Keep transactions shorter.',
    );
    return this.inEach((context) => context.clear());
  }

  warn(message: string, topic?: string): void {
    for (const context of this.contexts) context.warn(message, topic);
  }

  repeatLater(invalidate: () => Awaitable<void>): void {
    for (const delay of REPEAT_DELAYS_MS) {
      setTimeout(() => void (this.contexts.size > 0 && invalidate()), delay).unref();
    }
  }

  private inEach(work: (context: FollowContext) => Awaitable<void>): Awaitable<void> {
    return all([...this.contexts].map(work));
  }
}
