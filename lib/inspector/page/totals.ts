import { type CacheStats, sumStats } from '../../core/observing/stats.js';
import type { CacheView, Overview } from '../protocol.js';

/**
 * A request that misses its route goes on to call methods, so one sum would count it twice. Plain
 * entries count with the methods.
 */
export const GROUPS = ['routes', 'methods'] as const;
export type Group = (typeof GROUPS)[number];

export function groupOf({ type }: CacheView): Group {
  return type === 'route' ? 'routes' : 'methods';
}

export function totalOf({ caches }: Overview, group: Group): CacheStats {
  return sumStats(caches.filter((cache) => groupOf(cache) === group).map(({ stats }) => stats));
}
