import type { ClassKeys } from '../keys/class-keys.js';
import type { Follower } from './follow/follower.js';
import type { CheckedOptions, ResolvedOptions } from './options/resolved-options.js';
import type { CacheSpec } from './store.js';

/** The module's options that hold for every cache of an application. */
export interface EngineSettings {
  readonly enabled: boolean;
  readonly bypass?: () => unknown;
  readonly cascade: boolean;
  /** Follows the application's database. It needs `cascade`. */
  readonly follower?: Follower;
  readonly readableKeys: boolean;
  readonly classKeys?: ClassKeys;
  /** What a cache gets for each option that it does not set. */
  readonly defaults: CheckedOptions;
}

/** What changes about an application while it runs. */
export interface EngineState {
  closed: boolean;
  /** Whether any of its caches has a partition. */
  hasPartitions: boolean;
  /** Whether any of its caches has `maxLoads`. */
  hasLoadLimits: boolean;
}

export interface CacheDefinition extends Pick<CacheSpec, 'name' | 'budget' | 'transient'> {
  readonly type: 'method' | 'route' | 'entries';
  /** What a warning calls the cache, if its name would mean nothing to the user. */
  readonly title?: string;
  /** The cache's limits come from here. Each call brings its own options for everything else. */
  readonly options: ResolvedOptions;
  /** For a method: the name without its `version`. */
  readonly baseName?: string;
  /** Its keys are names that the user chose, not arguments, so a store may show them. */
  readonly readableKeys?: boolean;
}
