import type { BatchObservableResult, Meter, Observable } from '@opentelemetry/api';
import type { Engine } from '../core/engine.js';
import type { CacheStats } from '../core/observing/stats.js';
import {
  BYPASS_REASON,
  CACHE,
  OUTCOME,
  REFUSAL_REASON,
  STORE,
  WIDENING_REASON,
} from './attributes.js';

type Instruments = Record<
  | 'calls'
  | 'bypasses'
  | 'refusals'
  | 'widenings'
  | 'evictions'
  | 'invalidations'
  | 'storeErrors'
  | 'mismatches'
  | 'entries'
  | 'timeSaved'
  | 'storeUp',
  Observable
>;

/** Reads the engine's stats whenever the SDK collects, so that a call pays nothing for them. */
export function observeStats(meter: Meter, engine: Engine): void {
  const instruments = createInstruments(meter);
  const all = Object.values(instruments);
  const reported = new Map<string, CacheStats>();

  async function collect(result: BatchObservableResult): Promise<void> {
    const { caches, invalidations, widenings } = engine.stats();
    let acrossCaches = invalidations;
    for (const [name, stats] of Object.entries(caches)) {
      const rising = neverBelow(reported.get(name), stats);
      reported.set(name, rising);
      observeCache(result, instruments, name, rising);
      acrossCaches -= stats.invalidations;
    }
    result.observe(instruments.invalidations, acrossCaches);
    for (const [reason, count = 0] of Object.entries(widenings))
      result.observe(instruments.widenings, count, { [WIDENING_REASON]: reason });

    if (engine.state.closed) {
      // Stop after this collection, and not at shutdown. The SDK's last flush comes after the
      // shutdown, and it is all that a short job exports.
      meter.removeBatchObservableCallback(collect, all);
      return;
    }
    await Promise.all(
      engine.stores.map(async (store) => {
        const { status } = await store.health();
        result.observe(instruments.storeUp, Number(status === 'up'), { [STORE]: store.name });
      }),
    );
  }

  meter.addBatchObservableCallback(collect, all);
}

/**
 * A miss becomes a bypass if its result cannot be stored. A counter that fell for that reason would
 * read as a restart of the process.
 */
function neverBelow(previous: CacheStats | undefined, stats: CacheStats): CacheStats {
  const { misses, shared } = previous ?? stats;
  return {
    ...stats,
    misses: Math.max(misses, stats.misses),
    shared: Math.max(shared, stats.shared),
  };
}

function createInstruments(meter: Meter): Instruments {
  const counter = (name: string, unit: string, description: string): Observable =>
    meter.createObservableCounter(name, { unit, description });
  const gauge = (name: string, unit: string, description: string): Observable =>
    meter.createObservableGauge(name, { unit, description });
  return {
    calls: counter('cache.calls', '{call}', 'Calls that used a cache, by how they were answered'),
    bypasses: counter('cache.bypasses', '{call}', 'Calls that were not cached, by reason'),
    refusals: counter('cache.refusals', '{load}', 'Followed loads that were not stored, by reason'),
    widenings: counter(
      'cache.widenings',
      '{write}',
      'Writes that invalidated more than their rows',
    ),
    evictions: counter('cache.evictions', '{entry}', 'Entries that a limit forced out'),
    invalidations: counter('cache.invalidations', '{invalidation}', 'Invalidations asked for'),
    storeErrors: counter('cache.store.errors', '{error}', 'Operations that a store failed'),
    mismatches: counter('cache.mismatches', '{entry}', 'Wrong entries that the audit found'),
    entries: gauge('cache.entries', '{entry}', 'Entries held, where the store knows'),
    // A gauge, since the estimate falls when loads get faster.
    timeSaved: gauge('cache.time_saved', 's', 'An estimate of the load time that entries spared'),
    storeUp: gauge('cache.store.up', '', '1 while a store answers, otherwise 0'),
  };
}

function observeCache(
  result: BatchObservableResult,
  instruments: Instruments,
  name: string,
  stats: CacheStats,
): void {
  const cache = { [CACHE]: name };
  const calls = { hit: stats.hits, stale: stats.stale, shared: stats.shared, miss: stats.misses };
  for (const [outcome, count] of Object.entries(calls)) {
    result.observe(instruments.calls, count, { ...cache, [OUTCOME]: outcome });
  }
  for (const [reason, count] of Object.entries(stats.bypasses)) {
    result.observe(instruments.bypasses, count, { ...cache, [BYPASS_REASON]: reason });
  }
  for (const [reason, count = 0] of Object.entries(stats.refusals)) {
    result.observe(instruments.refusals, count, { ...cache, [REFUSAL_REASON]: reason });
  }
  result.observe(instruments.evictions, stats.evictions, cache);
  result.observe(instruments.invalidations, stats.invalidations, cache);
  result.observe(instruments.storeErrors, stats.storeErrors, cache);
  result.observe(instruments.mismatches, stats.mismatches, cache);
  result.observe(instruments.timeSaved, stats.timeSaved / 1000, cache);
  if (stats.entries !== undefined) result.observe(instruments.entries, stats.entries, cache);
}
