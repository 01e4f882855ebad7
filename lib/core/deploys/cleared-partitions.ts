import { type Key, keyName, partitionOf } from '../../keys/key.js';
import { after, type Awaitable, ignore } from '../../util/awaitable.js';
import type {
  Claim,
  ClaimRequest,
  Decide,
  Entry,
  Found,
  Store,
  StoreCache,
  Write,
} from '../store.js';
import { isPartitionTag, NO_TAGS, partitionTag } from '../tags.js';

/** It ends in the version of the marks' format. */
const CACHE_NAME = 'nestjs-cached.cleared-1';
const CLEARED: Write = { value: true, ttl: Infinity, grace: 0, tags: NO_TAGS };
const NOT_CLEARED: Write = { value: false, ttl: 600_000, grace: 0, tags: NO_TAGS };

/** The tag of the key's partition, if the entry should have it and does not. */
export function missingPartitionTag(key: Key, tags: readonly string[]): string | undefined {
  const tenant = partitionOf(key);
  const tag = tenant === undefined ? undefined : partitionTag(tenant);
  return tag === undefined || tags.includes(tag) ? undefined : tag;
}

/**
 * `clearPartition` invalidates a tag, which the entries of an older release of this library lack. So it
 * also leaves a mark in a shared store, and an entry without the tag is a miss if its tenant has a mark.
 * An entry that has the tag costs no look at the marks.
 */
export class ClearedPartitions {
  private storage: StoreCache | undefined;

  constructor(
    private readonly store: Store,
    private readonly warn: (message: string) => void,
  ) {}

  /** The marks come first. Otherwise a load could build a new entry on one that is about to be hidden. */
  invalidateTags(tags: readonly string[]): Awaitable<void> {
    if (!tags.some(isPartitionTag)) return this.store.invalidateTags(tags);
    const marked = Promise.all(tags.filter(isPartitionTag).map((tag) => this.mark(tag)));
    return marked.then(() => this.store.invalidateTags(tags));
  }

  read(cache: StoreCache, key: Key): Awaitable<Entry | undefined> {
    if (partitionOf(key) === undefined) return cache.read(key);
    return after(cache.read(key), (entry) =>
      after(this.hides(key, entry), (isHidden) => (isHidden ? undefined : entry)),
    );
  }

  claim(cache: StoreCache, key: Key, request: ClaimRequest): Awaitable<Claim> {
    const tag = request.tags.find(isPartitionTag);
    if (tag === undefined) return cache.claim(key, request);
    return after(cache.claim(key, request), (claimed) => {
      const { entry, lease } = claimed;
      if (entry === undefined || entry.tags.includes(tag)) return claimed;
      return this.isMarked(tag).then((isMarked) => {
        if (!isMarked) return claimed;
        if (entry.ttl <= 0 || request.refresh) return { lease };
        // The store took the entry for a hit, and so gave no lease.
        return this.claim(cache, key, { ...request, refresh: true });
      });
    });
  }

  async add(cache: StoreCache, key: Key, write: Write): Promise<boolean> {
    if (await cache.add(key, write)) return true;
    if (partitionOf(key) === undefined || !(await this.hides(key, await cache.read(key))))
      return false;
    if (cache.update === undefined) {
      await cache.delete(key);
      return cache.add(key, write);
    }
    let isAdded = false;
    await this.update(cache, key, (found) => {
      isAdded = found === undefined;
      return isAdded ? { type: 'set', write } : undefined;
    });
    return isAdded;
  }

  async update(cache: StoreCache, key: Key, decide: Decide): Promise<void> {
    const missingTag = (found: Found): string | undefined =>
      typeof found === 'object' ? missingPartitionTag(key, found.tags) : undefined;
    let tag = undefined as string | undefined;
    await cache.update?.(key, (found) => {
      tag = missingTag(found);
      return tag === undefined ? decide(found) : undefined;
    });
    if (tag === undefined) return;
    const isMarked = await this.isMarked(tag);
    await cache.update?.(key, (found) => decide(isMarked && missingTag(found) ? undefined : found));
  }

  private hides(key: Key, entry: Entry | undefined): Awaitable<boolean> {
    const tag = entry && missingPartitionTag(key, entry.tags);
    return tag !== undefined && this.isMarked(tag);
  }

  private async isMarked(tag: string): Promise<boolean> {
    const mark = await this.marks.read(tag);
    // Only an entry can have a local copy, which saves the next hits their round trip.
    if (mark === undefined && this.store.hasLocalCopies)
      Promise.resolve(this.marks.add(tag, NOT_CLEARED)).catch(ignore);
    return mark?.value === true;
  }

  private async mark(tag: string): Promise<void> {
    const isMarked = async (): Promise<boolean> => (await this.marks.read(tag))?.value === true;
    if (await isMarked()) return;
    await this.marks.set(tag, CLEARED);
    if (await isMarked()) return;
    this.warn(
      'clearPartition could not leave its mark in a cache store, which may be full. If an older ' +
        'release of nestjs-cached has stored entries there, they stay: call clear() to drop them.',
    );
  }

  private get marks(): StoreCache {
    return (this.storage ??= this.store.cache({
      name: CACHE_NAME,
      nameOf: (key) => keyName(key, true),
      policy: 'lru',
      isolation: 'copy',
      onEvict: ignore,
    }));
  }
}
