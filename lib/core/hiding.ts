import type { Key } from '../keys/key.js';
import { after, type Awaitable } from '../util/awaitable.js';
import type { Claim, ClaimRequest, Entry, StoreCache } from './store.js';

/** The tags that a claim knows before its load. A plain read has none. */
type CallTags = readonly string[] | undefined;

export type IsHidden = (entry: Entry, key: Key, callTags: CallTags) => Awaitable<boolean>;

export interface HidingRule {
  /** Asked before the store is. Returns the test for the store's answer, or nothing to show any entry. */
  testFor(key: Key, callTags: CallTags): IsHidden | undefined;
  /** Whether a claim that finds a hidden entry gets a lease, so that its load replaces the entry. */
  readonly replaces: boolean;
}

/** A layer whose `read` and `claim` answer as if the entries that the rule hides were not there. */
export function hiding(cache: StoreCache, rule: HidingRule): StoreCache {
  function read(key: Key): Awaitable<Entry | undefined> {
    const test = rule.testFor(key, undefined);
    if (test === undefined) return cache.read(key);
    return after(cache.read(key), (entry) => {
      const isHidden = entry !== undefined && test(entry, key, undefined);
      return isHidden === false ? entry : unlessHidden(isHidden, entry, () => undefined);
    });
  }

  function claim(key: Key, request: ClaimRequest): Awaitable<Claim> {
    const test = rule.testFor(key, request.tags);
    if (test === undefined) return cache.claim(key, request);
    return after(cache.claim(key, request), (claimed) => {
      const isHidden = claimed.entry !== undefined && test(claimed.entry, key, request.tags);
      return isHidden === false ? claimed : claimPast(isHidden, claimed, key, request);
    });
  }

  function claimPast(
    isHidden: Awaitable<boolean>,
    claimed: Claim,
    key: Key,
    request: ClaimRequest,
  ): Awaitable<Claim> {
    // The store gives no lease for an entry that it takes for a hit.
    const wasHit = (claimed.entry?.ttl ?? 0) > 0 && !request.refresh;
    return unlessHidden(isHidden, claimed, () =>
      wasHit && rule.replaces
        ? claim(key, { ...request, refresh: true })
        : { lease: claimed.lease },
    );
  }

  return {
    instant: (key) => cache.instant?.(key),
    read,
    claim,
    commit: (key, write, lease) => cache.commit(key, write, lease),
    renew: (key, lease) => cache.renew?.(key, lease),
    release: (key, lease) => cache.release(key, lease),
    position: (key) => cache.position(key),
    set: (key, write, since) => cache.set(key, write, since),
    add: (key, write) => cache.add(key, write),
    update: cache.update?.bind(cache),
    delete: (key) => cache.delete(key),
    clear: () => cache.clear(),
    list: cache.list?.bind(cache),
    size: () => cache.size?.(),
  };
}

function unlessHidden<T>(
  isHidden: Awaitable<boolean>,
  found: T,
  instead: () => Awaitable<T>,
): Awaitable<T> {
  return after(isHidden, (hides) => (hides ? instead() : found));
}
