import { hiding, type IsHidden } from '../hiding.js';
import type { StoreCache } from '../store.js';
import type { Follower } from './follower.js';

/**
 * Hides the entries that this process is writing to, until the write is invalidated or rolled back. So
 * a transaction reads its own writes, although we cannot tell its calls from those of others. In a shared
 * store it also hides what another process has loaded under other session settings.
 */
export function hidingPendingWrites(
  cache: StoreCache,
  follower: Follower,
  isShared: boolean,
): StoreCache {
  const isHidden = (tags: readonly string[]): boolean =>
    follower.isPending(tags) || (isShared && follower.isForOtherSessions(tags));
  const isHiddenNow: IsHidden = ({ tags }) => isHidden(tags);
  const testFor = (): IsHidden => {
    if (!isShared || !follower.hasPendingWrites) return isHiddenNow;
    // The store may read the entry before the invalidation, and its answer reach us after it.
    const wasPending = follower.pendingFromNow();
    return ({ tags }) => wasPending(tags) || isHidden(tags);
  };
  // The entry may well be right, and stay so, so no load replaces it.
  const layer = hiding(cache, { testFor, replaces: false });
  layer.instant = (key) => {
    const found = cache.instant?.(key);
    if (found === undefined || !(isShared || follower.hasPendingWrites)) return found;
    return found.tags && !isHidden(found.tags) ? found : undefined;
  };
  return layer;
}
