import type { Key } from '../keys/key.js';
import type { Sources } from './loading/sources.js';
import type { Rules } from './options/rules.js';
import type { EntryInfo, Position } from './store.js';

/** The entry that a call is about, from `Addressing.target`. */
export interface Target {
  /** With the partition, if there is one. */
  readonly key: Key;
  /** Those known before the load. */
  readonly tags: readonly string[];
  readonly rules: Rules;
  /** `this` and the arguments for the functions in `rules`. */
  readonly self: unknown;
  readonly args: readonly unknown[];
  /** With `cascade`: the sources of this call's load, and of the load that made this call. */
  readonly sources: Sources | undefined;
  readonly parent: Sources | undefined;
}

/** What a method call, a request or `getOrLoad` hands to the read path. */
export interface Call {
  readonly target: Target;
  /** Returns the value or `Uncached`, or a promise of either. In the background, no caller waits. */
  load(background: boolean): unknown;
  /** The caller cannot wait, so it never joins another call's load. */
  readonly synchronous?: boolean;
  /** The load may have begun already, after this position. */
  readonly since?: Position;
  /** Calls that load in different ways share a value, but not a failure. */
  readonly origin?: unknown;
  /** Told when the answer comes from an entry. */
  answeredBy?(entry: EntryInfo): void;
  /** Told when the call starts to wait for another's load in this process. */
  joined?(leader: Call): void;
}

/** A brand, since one process may load both the ES module and the CommonJS build. */
const UNCACHED = Symbol.for('nestjs-cached.uncached');

/** A load's result that is not stored. Calls that waited for it load for themselves. */
export class Uncached {
  readonly [UNCACHED] = true;

  constructor(
    readonly value: unknown,
    /** Waiting calls of the same `origin` may have it after all. */
    readonly sharedWithinOrigin = false,
    /** False if the load was given up or the source failed. An older entry then stays. */
    readonly isAnswer = true,
  ) {}

  static noAnswer(value: unknown): Uncached {
    return new Uncached(value, false, false);
  }

  static is(result: unknown): result is Uncached {
    return (result as Partial<Uncached> | null | undefined)?.[UNCACHED] === true;
  }

  static unwrap(result: unknown): unknown {
    return Uncached.is(result) ? result.value : result;
  }
}
