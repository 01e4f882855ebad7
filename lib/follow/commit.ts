import { randomBytes } from 'node:crypto';
import type { SourcedTags } from '../core/observing/invalidation-sources.js';
import type { Mark } from '../core/store.js';
import { after, type Awaitable } from '../util/awaitable.js';
import type { Applications } from './applications.js';
import type { PendingWrite, PendingWrites } from './pending-writes.js';
import type { Timers } from './timers.js';

/** If this process dies, others go without the marked entries for this long. */
const MARK_LIFE_MS = 15_000;
const RENEW_INTERVAL_MS = MARK_LIFE_MS / 3;

const PROCESS = randomBytes(9).toString('base64url');
let serial = 0;

export function newMark(tags: readonly string[]): Mark {
  return { id: `${PROCESS}.${serial++}`, tags, life: MARK_LIFE_MS };
}

export interface CommitServices {
  readonly applications: Applications;
  readonly pending: PendingWrites;
  readonly timers: Timers;
}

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
  private readonly stopRenewing: (() => void) | undefined;

  /** Hides the entries with these tags, which may be too many. `end` invalidates what did change. */
  constructor(
    tags: readonly string[],
    private readonly services: CommitServices,
  ) {
    const { pending, applications, timers } = services;
    this.hidden = pending.add(tags);
    if (!applications.takeMarks) return;
    const mark = (this.mark = newMark([...this.hidden.tags]));
    this.marked = applications.mark(mark);
    this.stopRenewing = timers.every(RENEW_INTERVAL_MS, () => applications.mark(mark));
  }

  /** Invalidates what has changed, which may be nothing, and then lets the other entries be used again. */
  end(changed: readonly string[], statements?: readonly SourcedTags[]): Awaitable<void> {
    const { pending, applications } = this.services;
    this.stopRenewing?.();
    return after(applications.invalidate(changed, this.mark, statements), () =>
      pending.end(this.hidden),
    );
  }
}
