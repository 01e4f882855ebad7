import type { FollowContext } from '../core/follow/follower.js';
import { waitAtMost } from '../time/timeout.js';
import { all } from '../util/awaitable.js';
import { newMark } from './commit.js';
import type { PendingWrites } from './pending-writes.js';

/** The stores need time to close too, and Docker kills a process 10 s after asking it to stop. */
const CLOSE_WAIT_MS = 2000;

/**
 * A shared store outlives the application, so the writes that are under way must still reach it. Those
 * that take too long get a mark which nobody ends: it hides their entries, and drops them when it lapses.
 */
export async function leaveAfterWrites(
  context: FollowContext,
  pending: PendingWrites,
  leave: () => void,
): Promise<void> {
  await waitAtMost(CLOSE_WAIT_MS, pending.ended());
  const tags = pending.tags();
  leave();
  if (tags.length === 0) return;
  const mark = newMark(tags);
  context.warn(
    'The application closed during a write to the database, or with a transaction open. If that ' +
      `commits more than ${mark.life / 1000} s from now, or the store has no marks, other processes ` +
      'may keep its old rows. Await your writes before app.close().',
  );
  await all([context.mark(mark), context.invalidateTags(tags)]);
}
