import type { CacheStats } from '../../core/observing/stats.js';

const NONE = '–';
const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumFractionDigits: 1 });
const UNITS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 };

export function count(value: number | undefined): string {
  if (value === undefined) return NONE;
  return (value < 1e6 ? WHOLE : COMPACT).format(value);
}

export function duration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms >= size) ?? ['ms', 1];
  const amount = ms / size;
  if (amount > 0 && amount < 0.1) return '<0.1 ms';
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))} ${unit}`;
}

/** Calls that used a cache. */
export function callsOf({ hits, stale, shared, misses }: CacheStats): number {
  return hits + stale + shared + misses;
}

export function bypassesOf({ bypasses }: CacheStats): number {
  return Object.values(bypasses).reduce((total, one) => total + one, 0);
}

/** The figures that the totals and each cache's row both show. */
export function headline(stats: CacheStats): Record<'ratio' | 'saved' | 'load' | 'size', string> {
  return {
    // Rounded down, so that 100% means no miss at all.
    ratio: callsOf(stats) === 0 ? NONE : `${(Math.floor(stats.hitRatio * 1000) / 10).toFixed(1)}%`,
    saved: stats.timeSaved === 0 ? NONE : duration(stats.timeSaved),
    load: stats.loads === 0 ? NONE : duration(stats.loadTime / stats.loads),
    size: count(stats.entries),
  };
}
