import type { Key } from '../keys/key.js';
import type { Awaitable } from '../util/awaitable.js';
import { StoredError } from '../values/stored-error.js';
import { rethrow } from './cached-errors.js';
import type { Dependencies } from './dependencies.js';
import type { CountedAs } from './observing/reporter.js';
import type { ResolvedOptions } from './options/resolved-options.js';
import type { Claim, Entry, EntryInfo, Position, StoreCache } from './store.js';

/** The entry that a call is about, with all that is needed to read or write it. */
export interface Target {
  /** With the partition, if there is one. */
  readonly key: Key;
  /** The tags that are known before the load. */
  readonly tags: readonly string[];
  readonly options: ResolvedOptions;
  /** `this` and the arguments for the functions in `options`. */
  readonly self: unknown;
  readonly args: readonly unknown[];
  readonly dependencies: Dependencies;
  /** How the stats have counted the call so far. Only `Reporter` uses it. */
  countedAs: CountedAs;
}

/** What a method call, a request or `getOrLoad` hands to the read path. */
export interface Call {
  readonly target: Target;
  /** Returns the value or `Uncached`, or a promise of either. In the background, no caller waits. */
  load(background: boolean): unknown;
  /** The caller cannot wait, so it never joins another call's load. */
  readonly synchronous?: boolean;
  /** The load may have begun already. This is where the store stood before it did. */
  readonly since?: Position;
  /** The load has begun already, so there is no point in having it wait for `maxLoads`. */
  readonly hasStarted?: boolean;
  /** The loads of calls with the same batch run as one, and count as one for `maxLoads`. */
  readonly batch?: object;
  /** Calls with different loaders, such as a method and its batch, share a value but no failure. */
  readonly loader?: unknown;
  /** Called when the answer comes from an entry. */
  answeredBy?(entry: EntryInfo): void;
  /** Called when the call starts to wait for another call's load in this process. */
  joined?(leader: Call): void;
  /** Whether its load's error is the answer for the key, and not just for this call. Default: yes. */
  mayStoreError?(): boolean;
  /** Called at a hit that is to be audited. Default: the audit runs `load`. */
  forAudit?(): Audited;
}

/** How the audit runs a call's method again, after the call has had its answer. */
export interface Audited {
  /** Returns the data to compare, or `Uncached` if the run says nothing about the entry. */
  run(): unknown;
  /** The same data from an entry's value, or `undefined` to skip the entry. Default: the value. */
  dataOf?(value: unknown): unknown;
}

/** How a load ended. `value` is the error if it failed. */
export interface LoadOutcome {
  readonly failed: boolean;
  readonly value: unknown;
  /** Saves a miss a look at the clock. */
  readonly endedAt?: number;
}

/** Reads the call's entry and, unless the entry is fresh, asks for the lease on its key. */
export function claim(
  storage: StoreCache,
  call: Pick<Call, 'target' | 'since'>,
  purpose: 'read' | 'refresh' | 'poll' = 'read',
): Awaitable<Claim> {
  const { key, tags, options } = call.target;
  return storage.claim(key, {
    tags,
    maxWait: options.maxWait,
    refresh: purpose === 'refresh',
    freshOnly: purpose === 'poll',
    since: call.since,
  });
}

export function answerFromEntry(
  call: Pick<Call, 'target' | 'answeredBy' | 'synchronous'>,
  entry: Entry,
): unknown {
  call.target.dependencies.passToCaller(entry.tags, entry.ttl);
  call.answeredBy?.(entry);
  return entry.value instanceof StoredError ? rethrow(entry.value, call) : entry.value;
}

/** A brand in place of `instanceof`, since a process may load both builds of this package. */
const UNCACHED = Symbol.for('nestjs-cached.uncached');

/** A load's result that is not stored. Calls that waited for it load for themselves. */
export class Uncached {
  readonly [UNCACHED] = true;

  constructor(
    readonly value: unknown,
    /** Waiting calls with the same `loader` may have the value after all. */
    readonly sharedWithSameLoader = false,
    /** False if the load was given up or the source failed. An older entry then stays. */
    readonly endsOldEntry = true,
  ) {}

  static keepingOldEntry(value: unknown): Uncached {
    return new Uncached(value, false, false);
  }

  static is(result: unknown): result is Uncached {
    return (result as Partial<Uncached> | null | undefined)?.[UNCACHED] === true;
  }

  static unwrap(result: unknown): unknown {
    return Uncached.is(result) ? result.value : result;
  }
}
