import type { Advice } from '../../core/observing/miss-causes.js';
import type { MissCount } from '../../core/observing/miss-counts.js';
import type { CacheStats } from '../../core/observing/stats.js';
import type { Finding } from '../protocol.js';

const ENOUGH_MISSES = 10;

/** The wide reads and writes that each cause at least half of the misses which were no first calls. */
export function wideFindings(
  cache: string,
  counts: readonly MissCount[],
  stats: CacheStats,
): Finding[] {
  const first = stats.missCauses.find(({ cause }) => cause === 'first')?.count ?? 0;
  const later = stats.misses - first;
  // A cache that hits on four in five of its repeated calls needs no advice.
  if (later * 4 <= stats.hits + stats.stale + stats.shared) return [];
  const costs = new Map<string, { advice: Advice; misses: number }>();
  for (const { cause, count } of counts) {
    const all = new Map(cause.advice?.(cache).map((advice) => [JSON.stringify(advice), advice]));
    for (const [id, advice] of all)
      costs.set(id, { advice, misses: count + (costs.get(id)?.misses ?? 0) });
  }
  return [...costs.values()]
    .filter(({ misses }) => misses >= ENOUGH_MISSES && misses >= later / 2)
    .map(({ advice, misses }) => ({
      ...advice,
      problem: `${misses.toLocaleString('en-US')} of its misses came because ${advice.problem}.`,
    }));
}
