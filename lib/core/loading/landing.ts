import { readOnce } from '../../values/read-once.js';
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
  if (Uncached.is(value) || isReadOnce(value, meter)) {
    const sharing = Uncached.is(value) && value.sharedWithinOrigin ? 'origin' : 'nobody';
    return { failed, value: Uncached.unwrap(value), sharing, tags, ttl, stored: false };
  }

  cache.isNested ||= target.sources && target.sources.tags.size > 0;
  const write = lease && writeOf(target, value, meter);
  if (!write) return { failed, value, sharing: 'all', tags, ttl: 0, stored: false };
  const committed = attempt(
    () => cache.entries.commit(target.key, write, lease),
    (error) => refused(error, meter),
  );
  return after(committed, (stored) => {
    return { failed, value, sharing: 'all', tags: write.tags, ttl: stored ? write.ttl : 0, stored };
  });
}

/** Tells, with the one warning, whether reading the value uses it up. */
export function isReadOnce(value: unknown, meter: Meter): boolean {
  const type = readOnce(value);
  if (type === undefined) return false;
  meter.bypassed(
    'result',
    `its result is or holds a ${type}, which can be read only once. Return the data instead.`,
  );
  return true;
}

/** Reports why a working store did not take a value. */
export function refused(error: unknown, meter: Meter): false {
  if (error instanceof UnstorableValueError) meter.bypassed('result', error.message);
  else meter.callbackFailed(error);
  return false;
}
