import type { Key } from '../../keys/key.js';
import type { Awaitable } from '../../util/awaitable.js';
import { processWide } from '../../util/process-wide.js';
import type { Dependencies } from '../dependencies.js';

/*
 * The contract between the core and a database that it follows. The follower adds tags to the loads
 * that read, and invalidates tags when a write commits. The core knows nothing else of the database.
 */

/**
 * An entry point adds its watcher here when it is imported. While `forRootAsync` waits for its options,
 * a migration may be writing already. So an application starts these first, and stops them once its
 * follower, if it has one, has taken over.
 */
export const earlyWatchers = processWide('early watchers', () => new Set<() => () => void>());

/** What `postgres()` returns. Each application starts its own follower from it. */
export interface FollowRecipe {
  start(context: FollowContext): Promise<Follower>;
}

export interface FollowContext {
  /** Never rejects: a store that is down gets the tags when it is back. */
  readonly invalidateTags: (tags: readonly string[]) => Awaitable<void>;
  readonly clear: () => Awaitable<void>;
  /** Logs the first warning on each topic. */
  readonly warn: (message: string, topic?: string) => void;
}

export interface Follower {
  /** Shown in the log and the inspector. */
  readonly name: string;
  /** Whether a transaction of this process has writes that it has not committed. */
  readonly hasUncommittedWrites: boolean;
  readonly hasOpenTransactions: boolean;
  /** Whether such a write touches one of these tags. Any caller may be inside its transaction. */
  isUncommitted(tags: Iterable<string>): boolean;
  /**
   * Whether a load may be waiting for a connection or a lock that one of its own waiters holds. `load` is
   * absent if it runs in another process.
   */
  mayBeBlocked(load: Dependencies | undefined, waiters: WaitTimes): boolean;
  /** Runs `act` when each transaction that is open now commits a write. */
  repeatAtCommit(act: () => Awaitable<void>): void;
  /** Sees each load that has ended, and may add tags. Returns a refusal if it must not be stored. */
  review(load: Dependencies, cache: string, key: Key): Refusal | undefined;
  /** Starts to keep what `tablesOf` returns, which costs each write a little. */
  trackTables(): void;
  tablesOf(cache: string): FollowedTable[];
  close(): void;
}

/** With a `reason`, the user is warned, and no entry that is built on the result is stored either. */
export interface Refusal {
  readonly reason?: string;
}

/** When the first and the last of the waiters began to wait. */
export interface WaitTimes {
  readonly first: number;
  readonly last: number;
}

export interface FollowedTable {
  readonly name: string;
  /** Whether every load so far has depended on single rows of it only. */
  readonly byRow: boolean;
  /** The loads that this process's writes to it have caused. */
  readonly reloads: number;
}
