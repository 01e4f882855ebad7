import type { FollowedTable } from '../core/follow/follower.js';
import { ExpiringMap } from '../expiring-map/expiring-map.js';
import type { Key } from '../keys/key.js';
import { now } from '../time/clock.js';
import { ANY, tagsByTable } from './tags.js';

const MAX_WRITTEN_TAGS = 10_000;
const MAX_KEYS_PER_CACHE = 1000;
const MAX_TABLES_PER_CACHE = 100;

interface CacheUsage {
  readonly tables: Map<string, { byRow: boolean; reloads: number }>;
  /** When the last load of each key began. */
  readonly loadedAt: ExpiringMap<Key, number>;
}

/** For the inspector: the tables that each cache follows, and the loads that their writes cause. */
export class TableUsage {
  isOn = false;
  private readonly caches = new Map<string, CacheUsage>();
  private readonly writtenAt = new ExpiringMap<string, number>({ max: MAX_WRITTEN_TAGS });

  written(tags: readonly string[]): void {
    if (!this.isOn) return;
    const time = now();
    for (const tag of tags) this.writtenAt.set(tag, time);
  }

  /** A load counts against a table if one of its rows there was written since the key's last load. */
  loaded(cache: string, key: Key, tags: Iterable<string>, startedAt: number): void {
    if (!this.isOn) return;
    let usage = this.caches.get(cache);
    if (usage === undefined) {
      usage = { tables: new Map(), loadedAt: new ExpiringMap({ max: MAX_KEYS_PER_CACHE }) };
      this.caches.set(cache, usage);
    }
    const previous = usage.loadedAt.peek(key) ?? Infinity;
    usage.loadedAt.set(key, startedAt);
    for (const [{ name, anyChange, inserted }, own] of tagsByTable(tags)) {
      const counts = usage.tables.get(name) ?? { byRow: true, reloads: 0 };
      if (usage.tables.size < MAX_TABLES_PER_CACHE) usage.tables.set(name, counts);
      counts.byRow &&= !own.includes(anyChange) && !own.includes(inserted + ANY);
      if (own.some((tag) => (this.writtenAt.peek(tag) ?? -Infinity) >= previous)) counts.reloads++;
    }
  }

  /** The costliest table first. */
  of(cache: string): FollowedTable[] {
    return [...(this.caches.get(cache)?.tables ?? [])]
      .map(([name, counts]) => ({ name, ...counts }))
      .sort((a, b) => b.reloads - a.reloads || a.name.localeCompare(b.name));
  }
}
