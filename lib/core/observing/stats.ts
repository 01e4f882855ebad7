import type { BypassReason } from './events.js';
import { type MissCause, sumCauses } from './miss-causes.js';

type Counts = Readonly<Partial<Record<string, number>>>;

/** What this process has counted since it started. Times are milliseconds. */
export interface CacheStats {
  /** Calls answered from a fresh entry. */
  readonly hits: number;
  /** Calls that found no entry to use, and started a load. One whose result cannot be stored is a bypass. */
  readonly misses: number;
  /** Why they missed, the commonest cause first. The counts add up to `misses`. */
  readonly missCauses: readonly MissCause[];
  /** Calls answered from a stale entry. One that first tried a load counts for that too. */
  readonly stale: number;
  /** Calls that waited for a load that another call, in any process, had started. */
  readonly shared: number;
  /** The share of those four that were no misses, from 0 to 1. */
  readonly hitRatio: number;
  /** Loads that ended, failed and background ones included. */
  readonly loads: number;
  readonly loadFailures: number;
  /** The time that all loads took together. */
  readonly loadTime: number;
  readonly maxLoadTime: number;
  readonly evictions: number;
  readonly invalidations: number;
  readonly storeErrors: number;
  /** Wrong entries that the audit has found. Its own runs count as neither calls nor loads. */
  readonly mismatches: number;
  /** Entries held, for stores that know without asking a server. */
  readonly entries: number | undefined;
  readonly bypasses: Readonly<Partial<Record<BypassReason, number>>>;
  /** With `follow`, the loads whose result was not stored, by reason. */
  readonly refusals: Counts;
  /** An estimate: the calls answered from an entry, times the mean load time. */
  readonly timeSaved: number;
}

/** The totals, and each cache's figures under its name. */
export interface Stats extends CacheStats {
  /** With `follow`, the writes that invalidated more than their own rows, by reason. */
  readonly widenings: Counts;
  readonly caches: Readonly<Record<string, CacheStats>>;
}

export function hitRatioOf(
  counts: Pick<CacheStats, 'hits' | 'stale' | 'shared' | 'misses'>,
): number {
  const spared = counts.hits + counts.stale + counts.shared;
  return spared === 0 ? 0 : spared / (spared + counts.misses);
}

export function sumStats(parts: readonly CacheStats[]): CacheStats {
  const sum = (name: Exclude<keyof CacheStats, 'bypasses' | 'refusals' | 'missCauses'>): number =>
    parts.reduce((total, part) => total + (part[name] ?? 0), 0);
  const calls = {
    hits: sum('hits'),
    misses: sum('misses'),
    stale: sum('stale'),
    shared: sum('shared'),
  };
  return {
    ...calls,
    missCauses: sumCauses(parts.flatMap((part) => part.missCauses)),
    hitRatio: hitRatioOf(calls),
    loads: sum('loads'),
    loadFailures: sum('loadFailures'),
    loadTime: sum('loadTime'),
    maxLoadTime: Math.max(0, ...parts.map((part) => part.maxLoadTime)),
    evictions: sum('evictions'),
    invalidations: sum('invalidations'),
    storeErrors: sum('storeErrors'),
    mismatches: sum('mismatches'),
    entries: parts.some((part) => part.entries !== undefined) ? sum('entries') : undefined,
    bypasses: sumCounts(parts.map((part) => part.bypasses)),
    refusals: sumCounts(parts.map((part) => part.refusals)),
    timeSaved: sum('timeSaved'),
  };
}

function sumCounts(parts: readonly Counts[]): Counts {
  const sums: Partial<Record<string, number>> = {};
  for (const [reason, count = 0] of parts.flatMap((part) => Object.entries(part)))
    sums[reason] = (sums[reason] ?? 0) + count;
  return sums;
}
