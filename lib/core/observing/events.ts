/** Why a call ran without the cache, or why its result was left out. */
export type BypassReason =
  /** The module's `enabled` is false. */
  | 'disabled'
  /** The module's `bypass` returned true. */
  | 'bypass'
  /** The cache's `when` returned false. */
  | 'when'
  /** The cache is partitioned, and the call had no partition. */
  | 'no-partition'
  /** An argument cannot be part of a key, or changed during the call. */
  | 'argument'
  /** The result cannot be stored faithfully. */
  | 'result'
  /** One of the options' functions threw or returned something wrong. */
  | 'callback'
  /** The request may belong to a user, and the route did not say how to cache it. */
  | 'credentials'
  /** The request has a body, or asked for no cache where the module honours that. */
  | 'request'
  /** The response's status or headers forbid storing it. */
  | 'response';

/** `key` is a digest, unless the module says `readableKeys: true`. */
export type CacheEvent =
  | { readonly type: Outcome; readonly cache: string; readonly key: string }
  | {
      readonly type: 'load';
      readonly cache: string;
      readonly key: string;
      readonly duration: number;
    }
  | {
      readonly type: 'load-error';
      readonly cache: string;
      readonly key: string;
      readonly duration: number;
      readonly error: unknown;
      /** No caller was waiting: the load was a refresh. */
      readonly background: boolean;
    }
  | {
      /** The audit has found a wrong entry, and dropped it. */
      readonly type: 'mismatch';
      readonly cache: string;
      readonly key: string;
      /** Where the entry differed, as in `author.bio`. Empty if it differed as a whole. */
      readonly path: string;
    }
  | { readonly type: 'bypass'; readonly cache: string; readonly reason: BypassReason }
  | { readonly type: 'evict'; readonly cache: string; readonly count: number }
  | {
      /** With none of the three fields, everything was cleared. */
      readonly type: 'invalidate';
      readonly cache?: string;
      readonly key?: string;
      readonly tags?: readonly string[];
    }
  | { readonly type: 'store-error'; readonly store: string; readonly error: unknown }
  | { readonly type: 'store-down' | 'store-up'; readonly store: string };

/** How a call was answered: from a fresh entry, a stale one, its own load or another call's. */
export type Outcome = 'hit' | 'stale' | 'miss' | 'shared';
