import { sharingOf } from '../../values/sharing.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import { after, attempt } from '../awaitable.js';
import type { Cache } from '../cache.js';
import { type Call, Uncached } from '../call.js';
import type { Meter } from '../observing/meter.js';
import type { Awaitable, Lease } from '../store.js';
import { NO_TAGS } from '../tags.js';
import { writeOf } from './write.js';

/** How a load ended. `value` is the error if it failed. */
export interface Ending {
  readonly failed: boolean;
  readonly value: unknown;
}

/** An ending once it has been judged and, if it could be, stored. */
export interface Landing extends Ending {
  /** Which of the waiting calls may have it. */
  readonly sharing: 'all' | 'origin' | 'nobody';
  /** With `cascade`, what an entry built from this one inherits. */
  readonly tags: Iterable<string>;
  readonly ttl: number;
  readonly stored: boolean;
}

/** Judges a load's ending, and stores it if `lease` still stands. Never throws. */
export function land(cache: Cache, call: Call, ending: Ending, lease?: Lease): Awaitable<Landing> {
  const { target } = call;
  const { failed, value } = ending;
  const { meter } = cache;
  target.sources?.close();
  const tags = target.sources?.tags ?? NO_TAGS;
  const ttl = target.sources?.ttl ?? Infinity;

  if (failed) return { failed, value, sharing: 'origin', tags, ttl, stored: false };
  if (Uncached.is(value)) {
    const sharing = value.sharedWithinOrigin ? 'origin' : 'nobody';
    return { failed, value: value.value, sharing, tags, ttl, stored: false };
  }
  const { refusal, sharedType } = sharingOf(value, target.rules.isolation);
  if (refusal !== undefined) {
    meter.bypassed('result', refusal);
    return { failed, value, sharing: 'nobody', tags, ttl, stored: false };
  }

  cache.isNested ||= target.sources && target.sources.tags.size > 0;
  const write = lease && writeOf(target, value, meter);
  let sharing: Landing['sharing'] = 'all';
  const committed =
    write !== undefined &&
    attempt(
      () => cache.entries.commit(target.key, write, lease as Lease),
      (error) => {
        // What the store cannot bring back equal may not survive a copy for a waiting call either.
        if (error instanceof UnstorableValueError) sharing = 'nobody';
        return refused(error, meter);
      },
    );
  return after(committed, (stored) => {
    if (sharedType !== undefined && sharing === 'all') {
      // A shared store rebuilds the value for each hit, so there only waiting calls get this object.
      // After a refusal, each of those calls loads for itself, without a lease.
      const mayHaveWaiters = meter.hasHadWaiters && (lease || !meter.warnings.has('result'));
      if (mayHaveWaiters || (stored && !cache.store.shared)) {
        meter.sharedObject(sharedType, cache.definition.type === 'route');
      }
    }
    const kept = stored && write ? write.ttl : 0;
    return { failed, value, sharing, tags: write?.tags ?? tags, ttl: kept, stored };
  });
}

/** Reports why a working store did not take a value. */
export function refused(error: unknown, meter: Meter): false {
  if (error instanceof UnstorableValueError) meter.bypassed('result', error.message);
  else meter.callbackFailed(error);
  return false;
}
