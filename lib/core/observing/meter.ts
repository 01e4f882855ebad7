import { digest, type Key, keyName } from '../../keys/key.js';
import { sharingWarning } from '../../values/sharing.js';
import { messageOf } from '../errors.js';
import type { BypassReason, Outcome } from './events.js';
import type { Monitor } from './monitor.js';
import { type CacheStats, hitRatioOf } from './stats.js';

const NO_OUTCOMES = { stale: 0, miss: 0, shared: 0 };
const NO_COUNTS = {
  loads: 0,
  loadFailures: 0,
  loadTime: 0,
  maxLoadTime: 0,
  evictions: 0,
  invalidations: 0,
  storeErrors: 0,
};

/** Counts what happens under one cache name, and passes it on as events and warnings. */
export class Meter {
  /** The warning that was logged for each reason to bypass. */
  readonly warnings = new Map<BypassReason, string>();
  /** Whether a call has ever waited for the load of another call. */
  hasHadWaiters = false;
  private hasWarnedOfSharing = false;
  private hits = 0;
  private outcomes = { ...NO_OUTCOMES };
  private bypasses: Partial<Record<BypassReason, number>> = {};
  private counts = { ...NO_COUNTS };

  constructor(
    readonly cache: string,
    private readonly monitor: Monitor,
    private readonly readableKeys: boolean,
  ) {}

  hit(key: Key): void {
    this.hits++;
    if (this.monitor.observed) this.monitor.emit({ type: 'hit', ...this.about(key) });
  }

  answered(type: Exclude<Outcome, 'hit'>, key: Key): void {
    this.outcomes[type]++;
    if (type === 'shared') this.hasHadWaiters = true;
    if (type === 'miss') this.monitor.onMiss?.(this.cache, key);
    if (this.monitor.observed) this.monitor.emit({ type, ...this.about(key) });
  }

  loaded(key: Key, duration: number): void {
    this.time(duration);
    if (this.monitor.observed) this.monitor.emit({ type: 'load', ...this.about(key), duration });
  }

  loadFailed(key: Key, duration: number, error: unknown, background: boolean): void {
    this.time(duration);
    this.counts.loadFailures++;
    if (!this.monitor.observed) return;
    this.monitor.emit({ type: 'load-error', ...this.about(key), duration, error, background });
  }

  /** `why` completes the one warning for this reason, with the cause and the remedy. */
  bypassed(reason: BypassReason, why?: string): void {
    this.bypasses[reason] = (this.bypasses[reason] ?? 0) + 1;
    if (why !== undefined && !this.warnings.has(reason)) {
      const warning = `${this.cache} is not cached: ${why}`;
      this.warnings.set(reason, warning);
      this.monitor.log.warn(warning);
    }
    if (this.monitor.observed) this.monitor.emit({ type: 'bypass', cache: this.cache, reason });
  }

  /** Warns once that several callers get one object, although the isolation promises otherwise. */
  sharedObject(type: string, isRoute = false): void {
    if (this.hasWarnedOfSharing) return;
    this.hasWarnedOfSharing = true;
    this.monitor.warnOnce(sharingWarning(this.cache, type, isRoute));
  }

  callbackFailed(error: unknown): void {
    this.bypassed('callback', `a function in its options failed. ${messageOf(error)}`);
  }

  evicted(count: number): void {
    this.counts.evictions += count;
    if (this.monitor.observed) this.monitor.emit({ type: 'evict', cache: this.cache, count });
  }

  invalidated(key?: Key): void {
    this.counts.invalidations++;
    if (!this.monitor.observed) return;
    const about = key === undefined ? { cache: this.cache } : this.about(key);
    this.monitor.emit({ type: 'invalidate', ...about });
  }

  storeFailed(): void {
    this.counts.storeErrors++;
  }

  stats(entries: number | undefined): CacheStats {
    const { stale, shared, miss: misses } = this.outcomes;
    const calls = { hits: this.hits, misses, stale, shared };
    const { loads, loadTime } = this.counts;
    return {
      ...calls,
      hitRatio: hitRatioOf(calls),
      ...this.counts,
      entries,
      bypasses: { ...this.bypasses },
      timeSaved: loads === 0 ? 0 : ((this.hits + stale) * loadTime) / loads,
    };
  }

  reset(): void {
    this.hits = 0;
    this.outcomes = { ...NO_OUTCOMES };
    this.bypasses = {};
    this.counts = { ...NO_COUNTS };
  }

  private time(duration: number): void {
    this.counts.loads++;
    this.counts.loadTime += duration;
    if (duration > this.counts.maxLoadTime) this.counts.maxLoadTime = duration;
  }

  /** Numbers are hidden too, unlike in a store: a PIN must not reach a log. */
  private about(key: Key): { cache: string; key: string } {
    const name = keyName(key, true);
    return { cache: this.cache, key: this.readableKeys ? name : `#${digest(name)}` };
  }
}
