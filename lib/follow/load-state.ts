import type { Load } from './load.js';
import type { RefusalReason } from './refusals.js';
import type { TableRead } from './sql/read-tags.js';

export interface Refused {
  readonly reason: RefusalReason;
  readonly warning: string | undefined;
}

/** What we note about one running load. */
export class LoadState {
  /** The statements that are running for it or for a load inside it, and how many of them read. */
  running = 0;
  reading = 0;
  /** How many of them may wait for the lock on a row. */
  locking = 0;
  waitingForPool = 0;
  hasSent = false;
  /** The tables of each of its own reads that has found rows, by their joined names. */
  readonly reads = new Map<string, readonly TableRead[]>();
  /** The tags of the databases that it has read, as far as their names are known. */
  readonly databases = new Set<string>();
  refused: Refused | undefined;
  /** The same, unless its cache has a partition. */
  refusedForAllTenants: Refused | undefined;
  /** How many of its reads may yet turn out to depend on the session. */
  unjudged = 0;
  /** The tags that its entry gets unless its cache has a partition. */
  sessionTags: Set<string> | undefined;
}

export function stateOf(load: Load): LoadState {
  load.followerState ??= new LoadState();
  return load.followerState as LoadState;
}

/** There is none unless the load has had to do with a database. */
export function stateIfAny(load: Load): LoadState | undefined {
  return load.followerState as LoadState | undefined;
}
