import type { Key } from '../../keys/key.js';
import type { Awaitable } from '../../util/awaitable.js';
import { processWide } from '../../util/process-wide.js';
import type { Dependencies } from '../dependencies.js';
import type { SourcedTags } from '../observing/invalidation-sources.js';
import type { Mark } from '../store.js';

/*
 * The contract between the core and lib/follow. The follower adds tags to the loads that read, and
 * invalidates tags when a write commits. The core knows nothing else of any database.
 */

/**
 * An entry point adds its watcher here when it is imported. While `forRootAsync` waits for its options,
 * a migration may be writing already. So an application starts these first, and stops them once its
 * follower, if it has one, has taken over.
 */
export const earlyWatchers = processWide('early watchers', () => new Set<() => () => void>());

/** What `postgres()` returns. */
export interface FollowRecipe {
  /** Adds its database to the follower of this context, which all the application's recipes share. */
  start(context: FollowContext): Promise<Follower>;
}

/** One application, as its follower sees it. No method rejects. */
export interface FollowContext {
  readonly hasSharedStore: () => boolean;
  /** Whether one of its stores is shared with other processes, and can tell them of a mark. */
  readonly takesMarks: () => boolean;
  readonly mark: (mark: Mark) => Awaitable<void>;
  /** Also ends the mark. A store that is down gets the tags when it is back. */
  readonly invalidateTags: (
    tags: readonly string[],
    mark?: Mark,
    statements?: readonly SourcedTags[],
  ) => Awaitable<void>;
  readonly clear: () => Awaitable<void>;
  /** Logs the first warning on each topic. */
  readonly warn: (message: string, topic?: string) => void;
  /** Counts a write that invalidates more than its own rows. */
  readonly widened: (reason: string) => void;
}

/** Tells whether an entry with these tags may be out of date. */
export type TagTest = (tags: Iterable<string>) => boolean;

export interface Follower {
  /** Shown in the log and the inspector. */
  readonly name: string;
  readonly hasOpenTransactions: boolean;
  /**
   * Whether this process has a write that is not invalidated yet. Any caller may be inside its
   * transaction, or may have seen its commit already.
   */
  readonly hasPendingWrites: boolean;
  /** Whether such a write touches one of these tags. */
  readonly isPending: TagTest;
  /** For an answer that comes later: the same test, which also covers the writes that end meanwhile. */
  pendingFromNow(): TagTest;
  /** Whether another process has loaded the entry under session settings that ours may not have. */
  isForOtherSessions(tags: readonly string[]): boolean;
  /**
   * Whether a load may be waiting for a connection or a lock that one of its own waiters holds. `load` is
   * absent if it runs in another process.
   */
  mayBeBlocked(load: Dependencies | undefined, waiters: WaitTimes): boolean;
  /** Whether the load has sent a statement or used an entry, and so may have seen rows already. */
  hasBegunReading(load: Dependencies): boolean;
  /** Runs `act` when each transaction that is open now commits a write. */
  repeatAtCommit(act: () => Awaitable<void>): void;
  /** Sees each load that has ended, and may add tags. Returns a refusal if it must not be stored. */
  review(load: EndedLoad): Refusal | undefined;
  /** Starts to keep what `tablesOf` and a cause's `advice` need, which costs each load a little. */
  trackTables(): void;
  tablesOf(cache: string): FollowedTable[];
  /** The stores must stay open until it has ended, for the writes that are under way. */
  close(): Awaitable<void>;
}

export interface EndedLoad {
  readonly load: Dependencies;
  readonly cache: string;
  /** Stands for the cache. Those of several instances or applications may have one name. */
  readonly owner: object;
  readonly key: Key;
  readonly hasPartition: boolean;
  readonly hasFailed: boolean;
  /** See `Store.maxTags`. */
  readonly maxTags: number;
}

/** The one refusal that the core counts by itself: a write came during the load, or the store is down. */
export const OVERTAKEN = 'overtaken';

export const IF_OVERTAKEN_LASTS =
  'a write to what it reads comes during each load or stays uncommitted, or the store is down. Read ' +
  'fewer rows in one method, and keep transactions short.';

export interface Refusal {
  /** The name under which it is counted. */
  readonly reason: string;
  /** The cause and the remedy, if the refusal is likely to happen on every call. */
  readonly warning?: string;
  /** The same for one that passes by itself as a rule. It is logged if it turns out not to. */
  readonly ifLasting?: string;
  /** Whether the calls that waited for the load may have its error. */
  readonly sharesError: boolean;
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
}
