import type { EndedLoad } from '../core/follow/follower.js';
import type { Key } from '../keys/key.js';

const MAX_KEYS = 1000;

/**
 * Finds the caches whose database is picked by the caller's context: two loads of one entry have no
 * database in common. A replica has the name of its primary, and an argument that picks the database is a
 * part of the key, so neither counts.
 */
export class TenantDatabases {
  private readonly caches = new WeakMap<object, Map<Key, ReadonlySet<string>> | 'varies'>();

  /** `dropEntries` is called once for each such cache, whose other entries may be any tenant's. */
  constructor(private readonly dropEntries: () => void) {}

  /** `databases` are the tags of those that the load has read. */
  variesFor({ owner, key }: EndedLoad, databases: ReadonlySet<string>): boolean {
    const byKey = this.caches.get(owner) ?? new Map<Key, ReadonlySet<string>>();
    if (byKey === 'varies') return true;
    const earlier = byKey.get(key);
    const varies = earlier !== undefined && ![...earlier].some((one) => databases.has(one));
    if (byKey.size < MAX_KEYS) byKey.set(key, databases);
    this.caches.set(owner, varies ? 'varies' : byKey);
    if (varies) this.dropEntries();
    return varies;
  }
}
