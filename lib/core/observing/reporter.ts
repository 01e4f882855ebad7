import { digest, type Key, keyName } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { sharingWarning } from '../../values/sharing.js';
import { auditWatches } from '../audit/audit-watch.js';
import { messageOf } from '../errors.js';
import type { BypassReason, Outcome } from './events.js';
import type { Refusal } from '../follow/follower.js';
import { RefusalRuns } from './refusal-runs.js';
import { type Cause, sumCauses } from './miss-causes.js';
import { type MissCount, MissCounts } from './miss-counts.js';
import type { Monitor } from './monitor.js';
import { type CacheStats, hitRatioOf } from './stats.js';

/** A source that is down fails every refresh, so a cache logs that no more often than this. */
const REFRESH_WARNING_INTERVAL_MS = 10_000;

/** How many different paths of mismatches one cache logs. */
const MAX_MISMATCH_PATHS = 10;

export const MISMATCH_REMEDY =
  'Either a write does not invalidate it: add @CacheEvict or "tags" to that write, or with "follow" ' +
  'call invalidateTable after a write by another program. Or a cache of your own inside it ' +
  'gave it old data: remove that cache. Or its result depends on something ' +
  'outside its key, such as the user, the tenant or the language: add that ' +
  'to the arguments, or say "partition" or "perUser".';

// Most caches never get a warning or a mismatch, so they share these two.
const NO_WARNINGS: ReadonlyMap<BypassReason, string> = new Map();
const NO_PATHS: ReadonlySet<string> = new Set();
const NO_OUTCOMES = { stale: 0, shared: 0 };
const NO_REPEATS = { hits: 0, stale: 0, shared: 0, bypassed: 0 };
const NO_COUNTS = {
  loads: 0,
  loadFailures: 0,
  loadTime: 0,
  maxLoadTime: 0,
  evictions: 0,
  invalidations: 0,
  storeErrors: 0,
  mismatches: 0,
};

/** A miss or a shared call may yet turn out to be a bypass. Any other count is final. */
export type CountedAs = MissCount | 'shared' | 'final' | undefined;

/** The part of a call's `Target` that its count needs. */
export interface CountedCall {
  readonly key: Key;
  countedAs: CountedAs;
}

/** Counts what happens under one cache name, and passes it on as events and warnings. */
export class Reporter {
  /** The warning that was logged for each reason to bypass. */
  warnings = NO_WARNINGS;
  /** Where the audit has found entries to be wrong. */
  mismatchPaths = NO_PATHS;
  private hasWarnedOfSharing = false;
  private refreshWarnedAt = -Infinity;
  private hits = 0;
  private outcomes = { ...NO_OUTCOMES };
  private misses: MissCounts | undefined;
  /** The counts of calls that were counted again, and how many of those then ran without the cache. */
  private repeats: typeof NO_REPEATS | undefined;
  private bypasses: Partial<Record<BypassReason, number>> = {};
  private refusals: Partial<Record<string, number>> | undefined;
  private refusalRuns: RefusalRuns | undefined;
  private counts = { ...NO_COUNTS };

  constructor(
    readonly cache: string,
    /** What a warning calls the cache. */
    private readonly title: string,
    private readonly isRoute: boolean,
    private readonly monitor: Monitor,
    private readonly readableKeys: boolean,
  ) {}

  hit(key: Key): void {
    this.hits++;
    if (this.monitor.observed) this.monitor.emit({ type: 'hit', ...this.about(key) });
  }

  missed(call: CountedCall, cause: Cause): void {
    const { key } = call;
    call.countedAs = (this.misses ??= new MissCounts()).add(cause);
    this.monitor.onMiss?.(this.cache, key);
    if (this.monitor.observed) this.monitor.emit({ type: 'miss', ...this.about(key) });
  }

  answered(type: Exclude<Outcome, 'hit' | 'miss'>, call: CountedCall): void {
    const { key } = call;
    if (type === 'stale') this.takeBackWait(call);
    call.countedAs = type === 'stale' ? 'final' : type;
    this.outcomes[type]++;
    if (this.monitor.observed) this.monitor.emit({ type, ...this.about(key) });
  }

  /** The call's entry was another variant's. It looks again, or with `givesUp` runs without the cache. */
  foundOtherVariant(call: CountedCall, isStale: boolean, givesUp: boolean): void {
    const repeats = (this.repeats ??= { ...NO_REPEATS });
    if (!this.takeBackWait(call)) repeats[isStale ? 'stale' : 'hits']++;
    if (givesUp) repeats.bypassed++;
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

  /** `why` gives the cause and the remedy. It is logged the first time for each reason. */
  bypassed(reason: BypassReason, why?: string): void {
    this.bypasses[reason] = (this.bypasses[reason] ?? 0) + 1;
    this.explainBypass(reason, why);
  }

  /** As `bypassed`, once the load has run. The call counts as a bypass in place of its miss. */
  notStored(call: CountedCall, reason: BypassReason, why?: string): void {
    const { countedAs } = call;
    call.countedAs = 'final';
    if (countedAs === 'final') {
      this.explainBypass(reason, why);
      return;
    }
    // The stats may have been reset during the load.
    if (countedAs === 'shared') this.outcomes.shared = Math.max(this.outcomes.shared - 1, 0);
    else if (countedAs) countedAs.count--;
    this.bypassed(reason, why);
  }

  /** The follower has kept a load's result from the store. Each reason is logged at most once. */
  refused(call: CountedCall, refusal: Omit<Refusal, 'sharesError'>): void {
    const { reason, ifLasting } = refusal;
    const refusals = (this.refusals ??= {});
    refusals[reason] = (refusals[reason] ?? 0) + 1;
    const isLasting =
      ifLasting !== undefined &&
      (this.refusalRuns ??= new RefusalRuns()).add(reason, this.hits + this.counts.loads);
    const why = refusal.warning ?? (isLasting ? `on nearly every call, ${ifLasting}` : undefined);
    if (why === undefined) return;
    const warning = `${this.title} is not cached: ${why}`;
    this.monitor.warnOnce(warning, `refusal ${reason} ${this.cache}`);
    if (!this.warnings.has('result')) this.warnings = new Map(this.warnings).set('result', warning);
    if (refusal.warning) this.notStored(call, 'result');
  }

  /** The call has had its answer from an entry, so what becomes of its load does not count again. */
  refreshing(call: CountedCall): void {
    call.countedAs = 'final';
  }

  /** Warns once that several callers get one object, although the isolation promises otherwise. */
  sharedObject(type: string | undefined): void {
    if (type === undefined || this.hasWarnedOfSharing) return;
    this.hasWarnedOfSharing = true;
    this.monitor.warnOnce(sharingWarning(this.title, type, this.isRoute));
  }

  /** With `call`, it failed after the call's load had run. */
  callbackFailed(error: unknown, call?: CountedCall): void {
    const why = `a function in its options failed. ${messageOf(error)}`;
    if (call) this.notStored(call, 'callback', why);
    else this.bypassed('callback', why);
  }

  refreshFailed(error: unknown): void {
    if (now() - this.refreshWarnedAt < REFRESH_WARNING_INTERVAL_MS) return;
    this.refreshWarnedAt = now();
    this.monitor.log.warn(
      `${this.title} could not refresh an entry, and no caller saw the error: ${messageOf(error)}`,
    );
  }

  mismatched(key: Key, path: string): void {
    this.counts.mismatches++;
    const warning =
      `${this.title} gave a wrong answer: its entry differed from a fresh result ` +
      `${path === '' ? 'as a whole' : `at "${path}"`}, and was dropped. ${MISMATCH_REMEDY}`;
    for (const warnings of auditWatches) warnings.push(warning);
    if (!this.mismatchPaths.has(path) && this.mismatchPaths.size < MAX_MISMATCH_PATHS) {
      this.mismatchPaths = new Set(this.mismatchPaths).add(path);
      this.monitor.log.warn(warning);
    }
    if (this.monitor.observed) this.monitor.emit({ type: 'mismatch', ...this.about(key), path });
  }

  waitedTooLong(maxWait: number): void {
    this.warnOnce(
      `${this.title}: callers waited ${maxWait} ms for a load that has not ended, so another was ` +
        'started. If they hold something that the load needs, such as a connection of a ' +
        'transaction, keep them from the cache with "bypass" or "when". If the method is just ' +
        'slow, raise "maxWait".',
      `maxWait ${this.cache}`,
    );
  }

  gaveUpSlot(maxWait: number): void {
    this.warnOnce(
      `${this.title}: a load has not ended after ${maxWait} ms, so it does not count for "maxLoads" ` +
        'any more, and the next one was started. Give the source a timeout, or raise "maxWait".',
      `maxLoads ${this.cache}`,
    );
  }

  /** Logs the application's first warning on each topic. */
  warnOnce(message: string, topic?: string): void {
    this.monitor.warnOnce(message, topic);
  }

  traceLoad<T>(load: () => T): T {
    const { tracer } = this.monitor;
    return tracer ? tracer.load(this.cache, load) : load();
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

  get missCounts(): readonly MissCount[] {
    return this.misses?.all() ?? [];
  }

  /** With `oncePerCall`, a call that has several counts keeps only that of its answer. */
  stats(entries: number | undefined, oncePerCall = false): CacheStats {
    const repeats = (oncePerCall && this.repeats) || NO_REPEATS;
    const missCauses = sumCauses(
      this.missCounts.map(({ cause, count, countedAgain }) => ({
        ...cause.fields,
        count: oncePerCall ? count - countedAgain : count,
      })),
    );
    const calls = {
      hits: this.hits - repeats.hits,
      misses: missCauses.reduce((sum, { count }) => sum + count, 0),
      stale: this.outcomes.stale - repeats.stale,
      shared: this.outcomes.shared - repeats.shared,
    };
    const bypasses = { ...this.bypasses };
    if (repeats.bypassed > 0) bypasses.response = (bypasses.response ?? 0) + repeats.bypassed;
    const { loads, loadTime } = this.counts;
    return {
      ...calls,
      missCauses,
      hitRatio: hitRatioOf(calls),
      ...this.counts,
      entries,
      bypasses,
      refusals: { ...this.refusals },
      timeSaved: loads === 0 ? 0 : ((calls.hits + calls.stale) * loadTime) / loads,
    };
  }

  reset(): void {
    this.hits = 0;
    this.outcomes = { ...NO_OUTCOMES };
    this.misses = this.repeats = undefined;
    this.bypasses = {};
    this.refusals = this.refusalRuns = undefined;
    this.mismatchPaths = NO_PATHS;
    this.counts = { ...NO_COUNTS };
  }

  /** Notes that a call which has waited for a load is counted again. Tells whether it had waited. */
  private takeBackWait({ countedAs }: CountedCall): boolean {
    if (countedAs === 'shared') (this.repeats ??= { ...NO_REPEATS }).shared++;
    else if (typeof countedAs === 'object') countedAs.countedAgain++;
    else return false;
    return true;
  }

  private explainBypass(reason: BypassReason, why: string | undefined): void {
    if (why !== undefined && !this.warnings.has(reason)) {
      const warning = `${this.title} is not cached: ${why}`;
      this.warnings = new Map(this.warnings).set(reason, warning);
      this.monitor.log.warn(warning);
    }
    if (this.monitor.observed) this.monitor.emit({ type: 'bypass', cache: this.cache, reason });
  }

  private time(duration: number): void {
    this.counts.loads++;
    this.counts.loadTime += duration;
    if (duration > this.counts.maxLoadTime) this.counts.maxLoadTime = duration;
  }

  /** A store shows a key that is a number, but an event hides it: a PIN must not reach a log. */
  private about(key: Key): { cache: string; key: string } {
    const name = keyName(key, true);
    return { cache: this.cache, key: this.readableKeys ? name : `#${digest(name)}` };
  }
}
