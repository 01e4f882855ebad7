import type { ResolvedOptions } from './options/resolved-options.js';
import type { EngineSettings } from './settings.js';

/*
 * When a hit in memory may skip steps of the read path. Each option and setting stands in one of the
 * three groups below, so a new one does not compile until it has its place.
 */

/** These shape a key, a load, an entry or a store. The shortest path itself applies `partition` and `cascade`. */
type NotAsked =
  | ('name' | 'version' | 'store' | 'partition' | 'tags' | 'resultTags' | 'unless' | 'cacheErrors')
  | ('ttl' | 'jitter' | 'staleWhileRevalidate' | 'staleIfError' | 'staleIfSlow')
  | ('max' | 'maxBytes' | 'sizeOf' | 'policy' | 'isolation' | 'maxWait' | 'maxLoads')
  | ('cascade' | 'follower' | 'readableKeys' | 'classKeys' | 'defaults');
type AskedAtHit = 'refreshAhead' | 'audit';
type AskedFirst = Exclude<keyof ResolvedOptions | keyof EngineSettings, NotAsked | AskedAtHit>;

/** Whether a hit needs nothing but its value, so that `Cache.readFromMemory` may answer it. */
export function allowsMemoryHit(options: Pick<ResolvedOptions, AskedAtHit>): boolean {
  return options.refreshAhead === 0 && !options.audit;
}

/** Whether such a hit may also skip `EntryResolver.shouldBypass`. */
export function allowsDirectHit(options: ResolvedOptions, settings: EngineSettings): boolean {
  const mayBypass: Record<AskedFirst, unknown> = {
    enabled: !settings.enabled,
    bypass: settings.bypass,
    when: options.when,
  };
  return allowsMemoryHit(options) && !Object.values(mayBypass).some(Boolean);
}
