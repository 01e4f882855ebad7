import type { Observable } from 'rxjs';
import type { CacheStats } from '../../core/observing/stats.js';
import type { Entry, EntryInfo } from '../../core/store.js';
import { userTags } from '../../core/tags.js';

/** The cache of one method, from `CacheService.of`. Its functions take the method's arguments. */
export interface MethodHandle<Args extends unknown[] = unknown[], Value = unknown> {
  /**
   * Drops the entry in the current partition, or in all of them when there is none.
   *
   * @example
   * await cache.of(users, 'findOne').invalidate(42);
   */
  invalidate(...args: Args): Promise<void>;
  /**
   * The entry, fresh or stale, without running the method.
   *
   * @example
   * const age = (await cache.of(users, 'findOne').inspect(42))?.age;
   */
  inspect(...args: Args): Promise<Inspection<Value> | undefined>;
  /**
   * Runs the method, or shares a running load, and stores the result. Hits go on meanwhile.
   *
   * @example
   * await cache.of(rates, 'latest').refresh('EUR');
   */
  refresh(...args: Args): Promise<Value>;
  /**
   * Drops every entry of the method, in all partitions.
   *
   * @example
   * await cache.of(users, 'findOne').clear();
   */
  clear(): Promise<void>;
  /**
   * Every entry, without its value. `key` hides the arguments unless `readableKeys` is on.
   *
   * @example
   * console.table(await cache.of(users, 'findOne').entries());
   */
  entries(): Promise<(EntryDetails & { readonly key: string })[]>;
  /**
   * What this process has counted for the method.
   *
   * @example
   * const { hits, misses } = cache.of(users, 'findOne').stats();
   */
  stats(): CacheStats;
}

/** What an entry holds for a method that returns `Returned`: for an Observable, all its values. */
export type ValueOf<Returned> =
  Returned extends Observable<infer Item> ? Item[] : Awaited<Returned>;

/** A getter counts as a method with no arguments. */
export type HandleOf<Member> = Member extends (...args: infer Args) => infer Returned
  ? MethodHandle<Args, ValueOf<Returned>>
  : MethodHandle<[], ValueOf<Member>>;

export interface EntryDetails {
  /** When it was stored, in milliseconds since 1970. */
  readonly storedAt: number;
  /** Milliseconds since it was stored. */
  readonly age: number;
  /** Milliseconds for which it stays fresh. */
  readonly ttl: number;
  readonly tags: readonly string[];
  /** Its TTL has passed, and it is kept only for one of the `stale...` options. */
  readonly stale: boolean;
}

export interface Inspection<Value = unknown> extends EntryDetails {
  readonly value: Value;
}

export function detailsOf({ age, ttl, tags }: EntryInfo): EntryDetails {
  const storedAt = Math.round(Date.now() - age);
  return { storedAt, age, ttl: Math.max(ttl, 0), tags: userTags(tags), stale: ttl <= 0 };
}

export function inspectionOf(entry: Entry | undefined): Inspection | undefined {
  return entry && { value: entry.value, ...detailsOf(entry) };
}
