import type { CacheStats } from '../../core/observing/stats.js';
import type { Overview } from '../protocol.js';
import { bypassesOf, callsOf } from './format.js';
import { type Group, GROUPS, totalOf } from './totals.js';

export const SECONDS = 60;

/** Calls per second. */
export type Rates = Record<'hits' | 'misses' | 'bypassed', number>;

/** The last minute's rates, one for each second, worked out from one overview and the next. */
export class Traffic {
  totals: Record<Group, readonly Rates[]> = { routes: [], methods: [] };
  private byCache = new Map<string, readonly Rates[]>();
  private last: Overview | undefined;

  of(cache: string): readonly Rates[] {
    return this.byCache.get(cache) ?? [];
  }

  /** Tells whether the overview came from the same process as the one before. */
  add(overview: Overview): boolean {
    const { last } = this;
    this.last = overview;
    if (last === undefined) return true;
    const { host, pid, uptime } = overview.process;
    const elapsed = (uptime - last.process.uptime) / 1000;
    if (host !== last.process.host || pid !== last.process.pid || elapsed < 0) {
      this.totals = { routes: [], methods: [] };
      this.byCache.clear();
      return false;
    }
    const before = new Map(last.caches.map(({ name, stats }) => [name, stats]));
    for (const group of GROUPS) {
      const [from, to] = [totalOf(last, group), totalOf(overview, group)];
      this.totals[group] = extended(this.totals[group], from, to, elapsed);
    }
    this.byCache = new Map(
      overview.caches.map(({ name, stats }) => [
        name,
        extended(this.of(name), before.get(name) ?? stats, stats, elapsed),
      ]),
    );
    return true;
  }
}

/** After a pause, each second that was missed gets the mean rate. */
function extended(
  series: readonly Rates[],
  from: CacheStats,
  to: CacheStats,
  elapsed: number,
): Rates[] {
  const rate = (figure: (stats: CacheStats) => number): number =>
    Math.max(figure(to) - figure(from), 0) / elapsed;
  const rates = {
    hits: rate((stats) => callsOf(stats) - stats.misses),
    misses: rate((stats) => stats.misses),
    bypassed: rate(bypassesOf),
  };
  const seconds = Math.min(Math.round(elapsed), SECONDS);
  return [...series, ...Array<Rates>(seconds).fill(rates)].slice(-SECONDS);
}
