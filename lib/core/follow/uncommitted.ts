import { after } from '../../util/awaitable.js';
import type { StoreCache } from '../store.js';
import type { Follower } from './follower.js';

/**
 * Hides the entries that a transaction of this process has written to, until it ends. So it reads its
 * own writes, although we cannot tell its calls from those of others.
 */
export function hidingUncommitted(storage: StoreCache, follower: Follower): StoreCache {
  return {
    instant: (key) => (follower.hasUncommittedWrites ? undefined : storage.instant?.(key)),
    read: (key) =>
      after(storage.read(key), (entry) =>
        entry && follower.isUncommitted(entry.tags) ? undefined : entry,
      ),
    claim: (key, request) =>
      after(storage.claim(key, request), (claimed) =>
        claimed.entry && follower.isUncommitted(claimed.entry.tags)
          ? { lease: claimed.lease }
          : claimed,
      ),
    commit: storage.commit.bind(storage),
    renew: storage.renew?.bind(storage),
    release: storage.release.bind(storage),
    position: storage.position.bind(storage),
    set: storage.set.bind(storage),
    add: storage.add.bind(storage),
    update: storage.update?.bind(storage),
    delete: storage.delete.bind(storage),
    clear: storage.clear.bind(storage),
    list: storage.list?.bind(storage),
    size: storage.size?.bind(storage),
  };
}
