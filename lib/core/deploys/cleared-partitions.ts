import { type Key, keyName, partitionOf } from '../../keys/key.js';
import { type Awaitable, ignore } from '../../util/awaitable.js';
import { hiding, type IsHidden } from '../hiding.js';
import type { Decide, Entry, Found, Store, StoreCache, Write } from '../store.js';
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

  /** The layer that hides such entries. */
  over(cache: StoreCache): StoreCache {
    const isHidden: IsHidden = (entry, key, callTags) => {
      // A claim has the tag already, which saves each hit making it from the key.
      const tag = callTags?.find(isPartitionTag);
      return tag ? !entry.tags.includes(tag) && this.isMarked(tag) : this.hides(key, entry);
    };
    const layer = hiding(cache, {
      testFor: (key, callTags) =>
        (callTags?.some(isPartitionTag) ?? partitionOf(key) !== undefined) ? isHidden : undefined,
      replaces: true,
    });
    layer.add = (key, write) => this.add(cache, key, write);
    if (cache.update) layer.update = (key, decide) => this.update(cache, key, decide);
    return layer;
  }

  private async add(cache: StoreCache, key: Key, write: Write): Promise<boolean> {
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

  private async update(cache: StoreCache, key: Key, decide: Decide): Promise<void> {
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
