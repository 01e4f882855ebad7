import { hiding, type IsHidden } from '../hiding.js';
import type { StoreCache } from '../store.js';
import type { Follower } from './follower.js';

/**
 * Hides the entries that a transaction of this process has written to, until it ends. So it reads its
 * own writes, although we cannot tell its calls from those of others.
 */
export function hidingUncommitted(cache: StoreCache, follower: Follower): StoreCache {
  const isUncommitted: IsHidden = (entry) => follower.isUncommitted(entry.tags);
  // The entry is still right for other processes, so no load may replace it.
  const layer = hiding(cache, { testFor: () => isUncommitted, replaces: false });
  layer.instant = (key) => (follower.hasUncommittedWrites ? undefined : cache.instant?.(key));
  return layer;
}
