import type { PolicyName } from '../expiring-map/policy.js';
import type { Key } from '../keys/key.js';
import type { Awaitable } from '../util/awaitable.js';
import type { DataGraph } from '../values/data-graph.js';
import type { Isolation } from '../values/isolation.js';
import type { Codec, KnownClass } from '../values/serializer/codec.js';

/** What `memoryStore()` or `redisStore()` returns. Each application opens its own store from it. */
export interface StoreRecipe {
  /** Resolves promptly even when the server is down; the store then connects in the background. */
  open(context: StoreContext): Awaitable<Store>;
}

export interface StoreContext {
  /** The store's name in the module's options; the main one is `'default'`. */
  readonly name: string;
  readonly classes: readonly KnownClass[];
  readonly codecs: readonly Codec[];
  /** Logs a warning. A message that was logged before is left out. */
  readonly warn: (message: string) => void;
}

/**
 * A place where entries live.
 *
 * A store that is not `shared` answers every call synchronously. A `shared` one may reject or hang:
 * the read path puts a deadline and a circuit breaker around it, and keeps failed invalidations.
 */
export interface Store {
  /** Shown in health reports: `'memory'`, `'redis'`. */
  readonly kind: string;
  /** Whether the entries live outside this process. */
  readonly shared: boolean;
  /** The deadline of one operation on a shared store, in milliseconds. Default: 500. */
  readonly timeout?: number;
  /** Whether a shared store also keeps copies of its entries in process memory. */
  readonly hasLocalCopies?: boolean;
  /**
   * Whether it can hold the errors of `cacheErrors`. A store whose values all go through
   * `storeSerializer` can. Default: `false`, and no error is written to it.
   */
  readonly keepsErrors?: boolean;
  /**
   * For a store in which each tag makes a hit slower. An entry that would have more tags from `follow`
   * depends on whole tables instead. Default: 1,000.
   */
  readonly maxTags?: number;
  cache(spec: CacheSpec): StoreCache;
  /** Drops the entries with any of these tags, and voids the leases of their loads. */
  invalidateTags(tags: readonly string[]): Awaitable<void>;
  /**
   * For a write to a followed database that is about to commit. Until the mark ends, no process is
   * shown an entry with one of its tags, and no such entry is stored. The entries themselves stay.
   * While any mark stands, each claim shows a new position. The same mark again starts its `life` anew.
   * Only a shared store needs it, and then `unmark` too.
   * Without it, other processes can get the old entry until the invalidation after the commit.
   */
  mark?(mark: Mark): Awaitable<void>;
  /** Invalidates `tags` as `invalidateTags` does, which may be none, and then ends the mark. */
  unmark?(mark: Mark, tags: readonly string[]): Awaitable<void>;
  /** Drops every entry and voids every lease, also in caches that this process never opened. */
  clear(): Awaitable<void>;
  /**
   * Resolves once every process sees the invalidations and marks that have resolved so far. Only a store that
   * keeps copies in other processes needs it. It has no deadline, so it must bound its own wait.
   */
  propagate?(): Promise<void>;
  /** Rejects, with the reason, while the store cannot be used. */
  ping?(): Promise<void>;
  /** What is wrong although the store works, such as a command that it may not run. For `health()`. */
  warnings?(): readonly string[];
  close?(): Awaitable<void>;
}

/** A soft lock on tags. Several marks may have the same tag, which is then marked until all have ended. */
export interface Mark {
  /** Unique among all processes. It is made of letters, digits, `-`, `_` and `.`. */
  readonly id: string;
  readonly tags: readonly string[];
  /** After this many milliseconds the mark lapses, which invalidates its tags: its writer has died. */
  readonly life: number;
}

export interface CacheSpec {
  /** Stable across processes. Two caches of one name on a shared store hold the same entries. */
  readonly name: string;
  /** The text under which a shared store files a key. Different keys get different texts. */
  readonly nameOf: (key: Key) => string;
  /** The most entries, if the user set a limit. */
  readonly max?: number;
  /** A limit in bytes on all the caches that name the same budget, together. */
  readonly budget?: {
    readonly name: string;
    readonly bytes: number;
    /** The user chose it, so in process memory it takes the place of the default budget. */
    readonly isWritten?: boolean;
  };
  /** `policy`, `maxBytes`, `sizeOf` and `isolation` apply to entries held in process memory. */
  readonly policy: PolicyName;
  readonly maxBytes?: number;
  readonly sizeOf?: (value: unknown) => number;
  readonly isolation: Isolation;
  /** The cache belongs to one instance of a class, so the store must not keep it alive. */
  readonly transient?: boolean;
  /** The cache's options give its calls tags, which an entry from an older deploy may lack. */
  readonly hasTags?: boolean;
  /** To be called when a limit has forced entries out. For one entry, `name` may be its `nameOf`. */
  readonly onEvict: (count: number, name?: string) => void;
}

/** One cache's entries in a store. No method ever shows an entry that was invalidated. */
export interface StoreCache {
  /**
   * A fresh entry from process memory, at once. Every hit calls it, so it should allocate nothing.
   */
  instant?(key: Key): Instant | undefined;
  /** The entry, fresh or stale. */
  read(key: Key): Awaitable<Entry | undefined>;
  /** Reads the entry and, unless it is fresh, reports or takes the lease on its key. */
  claim(key: Key, request: ClaimRequest): Awaitable<Claim>;
  /**
   * Stores the result of a load and ends its lease, but only if the key's lease still has this
   * token and none of the write's tags was invalidated after `lease.position`. Tells whether it did.
   */
  commit(key: Key, write: Write, lease: Lease): Awaitable<boolean>;
  /** Called each second during a load, so that the lease of a dead process can lapse in a few. */
  renew?(key: Key, lease: Lease): Awaitable<void>;
  /** Ends the lease, if the key's lease still has this token. */
  release(key: Key, lease: Lease): Awaitable<void>;
  /**
   * The latest position that this process has seen for the key, without asking the server. A claim
   * that is refused a lease brings it up to date.
   */
  position(key: Key): Position | undefined;
  /**
   * Invalidates the key as `delete` does, then stores the write. With `since`, it stores nothing if
   * the key, the cache or one of the write's tags may have been invalidated after that position.
   */
  set(key: Key, write: Write, since?: Position): Awaitable<void>;
  /** Acts as `set` if there is no fresh entry, atomically. Tells whether it did. */
  add(key: Key, write: Write): Awaitable<boolean>;
  /**
   * Shows `decide` the fresh entry and applies its change, atomically and exactly once. A change voids
   * the key's lease. A store may call `decide` again, as after a failed compare-and-set, and then only
   * the last call counts. `increment`, `touch` and `take` need it.
   */
  update?(key: Key, decide: Decide): Awaitable<void>;
  /** Drops the entry and voids its lease. */
  delete(key: Key): Awaitable<void>;
  /** Drops this cache's entries and voids their leases. */
  clear(): Awaitable<void>;
  /** About `limit` entries from `cursor` on. A page may be empty and still have a cursor. */
  list?(cursor: string | undefined, limit: number): Awaitable<Page>;
  /** How many entries are held, if the store knows without asking a server. */
  size?(): number | undefined;
}

/**
 * A point in a store's history of invalidations, opaque to everyone else. It changes with every
 * invalidation of a tag, so two equal positions for one key mean that there was none between them.
 */
export type Position = number | string;

export interface ClaimRequest {
  /** The tags known before the load. A lease older than an invalidation of one of them is void. */
  readonly tags: readonly string[];
  /** How long a lease that this claim is granted keeps other loads from starting. */
  readonly maxWait: number;
  /** Asks for the lease even if the entry is fresh. */
  readonly refresh?: boolean;
  /**
   * The load is already running, and began after this position. The claim gets no lease if the key,
   * the cache or one of the tags may have been invalidated since. Otherwise its lease has this position.
   */
  readonly since?: Position;
  /** The caller has no use for a stale entry, so the store may leave it out. Polls say this. */
  readonly freshOnly?: boolean;
}

export interface Claim {
  readonly entry?: Entry;
  /** Absent when the entry is fresh, or when the store cannot take a write now. */
  readonly lease?: Lease;
}

/**
 * The right to store the result of a load. An invalidation of the key voids it. A claim shows the
 * key's current lease, which may be another caller's: see `granted`.
 */
export interface Lease {
  /** Unique to one lease on one key. */
  readonly token: number | string;
  /** Where the store stood when it answered this claim. */
  readonly position: Position;
  /**
   * Whether this claim is the one to load: the lease is new, or its holder's `maxWait` has passed.
   * In the second case the token stays, so whichever load ends first is stored.
   */
  readonly granted: boolean;
}

export interface Write {
  readonly value: unknown;
  /** How long the entry is fresh, in milliseconds: above zero, maybe fractional or `Infinity`. */
  readonly ttl: number;
  /** How much longer it is kept as a stale entry. Maybe `Infinity`. */
  readonly grace: number;
  readonly tags: readonly string[];
  /** Overrides the cache's `isolation` for this entry. */
  readonly isolation?: Isolation;
  /** What the read path has just read of `value`, so that the memory store need not. */
  readonly graph?: DataGraph;
}

/** What `update` finds. `'unreadable'` is a fresh entry with a class that this process does not know. */
export type Found = Entry | 'unreadable' | undefined;

/** Returns nothing to leave the entry as it is. It is synchronous, and never throws. */
export type Decide = (found: Found) => Change | undefined;

export type Change =
  { readonly type: 'set'; readonly write: Write } | { readonly type: 'delete' } | Patch;

/** Changes a part of the entry that was found. The rest stays, its grace included. */
export interface Patch {
  readonly type: 'patch';
  readonly value?: number;
  /** Counts from now. Without it, the entry expires at the very time that it would have. */
  readonly ttl?: number;
  /** Tags that the entry does not have yet. */
  readonly addTags?: readonly string[];
}

export interface EntryInfo {
  /** Milliseconds since it was stored. */
  readonly age: number;
  /** Milliseconds for which it stays fresh. At or below zero, it is stale. */
  readonly ttl: number;
  readonly tags: readonly string[];
}

export interface Entry extends EntryInfo {
  /** The reader's own copy, unless the cache's `isolation` shares one object. */
  readonly value: unknown;
}

export interface Instant {
  /** The value as `toStored` returned it. */
  readonly held: unknown;
  /** Without them, `follow` does not use this way to an entry while a write is under way. */
  readonly tags?: readonly string[];
  /** Starts as `undefined`. The read path keeps a resolved promise here, to reuse on each hit. */
  promise: Promise<unknown> | undefined;
  /**
   * Adds to the entry's size, for data that the caller keeps as long as the entry lives. Returns false
   * if the entry is gone, or would not fit.
   */
  grow?: (bytes: number) => boolean;
}

export interface Page {
  /** Each `key` works with `read` and `delete`. A store that has only its text uses `namedKey`. */
  readonly entries: readonly (EntryInfo & { readonly key: Key })[];
  /** Absent on the last page. */
  readonly cursor?: string;
}
