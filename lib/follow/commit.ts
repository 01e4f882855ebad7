import { randomBytes } from 'node:crypto';
import type { Mark } from '../core/store.js';
import { after, type Awaitable } from '../util/awaitable.js';
import type { Applications } from './applications.js';
import type { PendingWrite, PendingWrites } from './pending-writes.js';

/** If this process dies, others go without the marked entries for this long. */
const MARK_LIFE_MS = 15_000;
const RENEW_INTERVAL_MS = MARK_LIFE_MS / 3;

const PROCESS = randomBytes(9).toString('base64url');
let serial = 0;

/**
 * Keeps entries out of use from before a commit is sent until its invalidation is done, as Hibernate's
 * soft locks do. Without that:
 * 1. A updates a row, and commits.
 * 2. B has waited for the row's lock, and gets its answer before A does.
 * 3. B calls a cached method, gets the old row, and writes a value that is computed from it.
 * Invalidating before the commit too would not be enough, since a load could store the old row again.
 */
export class Commit {
  /** Resolves when other processes have put the entries out of use. In this one they are already. */
  readonly marked: Awaitable<void> = undefined;
  private readonly hidden: PendingWrite;
  private readonly mark: Mark | undefined;
  private readonly renewal: NodeJS.Timeout | undefined;

  /** `tags` may be wider than what the commit turns out to change. Their entries are not dropped. */
  constructor(
    tags: readonly string[],
    private readonly pending: PendingWrites,
    private readonly applications: Applications,
  ) {
    this.hidden = pending.add(tags);
    if (!applications.takeMarks) return;
    const mark = { id: `${PROCESS}.${serial++}`, tags: [...this.hidden.tags], life: MARK_LIFE_MS };
    this.mark = mark;
    this.marked = applications.mark(mark);
    this.renewal = setInterval(() => void applications.mark(mark), RENEW_INTERVAL_MS).unref();
  }

  /** Invalidates what has changed, which may be nothing, and then lets the other entries be used again. */
  end(changed: readonly string[]): Awaitable<void> {
    clearInterval(this.renewal);
    const invalidated = this.applications.invalidate(changed, this.mark);
    return after(invalidated, () => this.pending.end(this.hidden));
  }
}
