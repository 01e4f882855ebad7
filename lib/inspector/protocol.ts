// What the page and the controller say to each other. The page imports it, so it uses nothing of Node.
import type { MissCause } from '../core/observing/miss-causes.js';
import type { CacheStats, Stats } from '../core/observing/stats.js';

/**
 * Carries a request's parameters, as URI-encoded JSON. No form or link can set a header, and unlike
 * a query string it keeps keys and tags out of access logs.
 */
export const PARAMETERS_HEADER = 'x-cache-inspector';

export interface Overview {
  readonly process: {
    readonly host: string;
    readonly pid: number;
    /** Milliseconds since the application started. */
    readonly uptime: number;
  };
  readonly showsKeys: boolean;
  readonly showsValues: boolean;
  /** Whether an entry is invalidated with the entries that it was built from. */
  readonly cascades: boolean;
  readonly stores: readonly StoreView[];
  readonly total: Omit<Stats, 'caches'>;
  readonly caches: readonly CacheView[];
  readonly findings: readonly Finding[];
}

export interface StoreView {
  readonly name: string;
  readonly kind: string;
  readonly status: 'up' | 'down';
  readonly error?: string;
}

export interface CacheView {
  readonly name: string;
  readonly type: 'method' | 'route' | 'entries';
  /** Where a route is served, such as `/api/users/:id`. Empty for any other cache. */
  readonly paths: readonly string[];
  /** Empty when each instance has a cache of its own. */
  readonly stores: readonly string[];
  /** The options that are in effect, as text. */
  readonly options: Readonly<Record<string, string>>;
  /** Unlike `stats()`, they count each call once, by the answer that it got. */
  readonly stats: CacheStats;
  /** With `follow`: the tables that its loads have read, the one whose writes cost most first. */
  readonly tables: readonly TableView[];
}

export interface TableView {
  readonly name: string;
  readonly byRow: boolean;
  /** The misses that this process's writes to it have caused. */
  readonly reloads: number;
}

export interface Finding {
  /** The name of the cache that it is about, if it is about one. */
  readonly cache?: string;
  readonly problem: string;
  readonly remedy: string;
  /** The read or the write that it is about, without values. */
  readonly statement?: string;
}

/** The entries of a cache that were invalidated, and that no call has asked for since. */
export interface InvalidatedView {
  readonly causes: readonly MissCause[];
}

/** A key or a tag. */
export interface Label {
  /** Its text, or a mark that stands for it when it is hidden. */
  readonly text: string;
  /** Names it in a later request. */
  readonly ref: string;
}

export interface EntryView {
  readonly key: Label;
  readonly age: number;
  /** At or below zero it is stale. `null` never expires. */
  readonly ttl: number | null;
  readonly tags: readonly Label[];
}

export interface EntriesQuery {
  readonly cache: string;
  readonly search?: string;
  readonly cursor?: string;
}

export interface EntriesPage {
  /** A search looks at a bounded number of entries, so a page may be empty and have a cursor. */
  readonly entries: readonly EntryView[];
  readonly cursor?: string;
}

export interface EntryQuery {
  readonly cache: string;
  readonly keyRef: string;
}

export interface ValueView {
  readonly text: string;
}

export type Invalidation =
  EntryQuery | { readonly cache: string } | { readonly tagRef: string } | { readonly tag: string };
