import { toMilliseconds } from '../../time/duration.js';
import type { Target } from '../call.js';
import type { Meter } from '../observing/meter.js';
import type { Rules } from '../options/rules.js';
import type { Write } from '../store.js';

/** A shared store checks each of an entry's tags on every hit. */
const MOST_TAGS = 2000;

/** What to store for a value, or `undefined` if its options leave it out. */
export function writeOf(target: Target, value: unknown, meter: Meter): Write | undefined {
  const { rules, self, args, sources } = target;
  try {
    if (rules.unless?.call(self, value, ...args)) return undefined;
    const stated =
      typeof rules.ttl === 'number' ? rules.ttl : computedTtl(rules.ttl.call(self, value, ...args));
    const own = rules.jitter === 0 ? stated : stated * (1 - rules.jitter * Math.random());
    const ttl = sources ? Math.min(own, sources.ttl) : own;
    if (ttl <= 0) return undefined;

    const late = rules.resultTags?.call(self, value, ...args);
    const tags =
      late || sources?.tags.size
        ? [...new Set([...target.tags, ...(late ?? []), ...(sources?.tags ?? [])])]
        : target.tags;
    if (tags.length <= MOST_TAGS) {
      return { value, ttl, grace: graceOf(rules, ttl), tags, isolation: rules.isolation };
    }
    meter.bypassed(
      'result',
      `its entry would have more than ${MOST_TAGS} tags, those that "cascade" adds included. ` +
        'Use fewer, broader tags, or read fewer cached entries in one load.',
    );
  } catch (error) {
    meter.callbackFailed(error);
  }
  return undefined;
}

/** How long past its TTL an entry can answer a call whose load is slow. */
export function slowWindow({ staleIfSlow, staleIfError }: Rules, ttl: number): number {
  return staleIfSlow ? (staleIfSlow.for ?? Math.max(ttl, staleIfError?.for ?? 0)) : 0;
}

function graceOf(rules: Rules, ttl: number): number {
  return Math.max(rules.staleWhileRevalidate, rules.staleIfError?.for ?? 0, slowWindow(rules, ttl));
}

/** A TTL such as `token.expiresAt - Date.now()` may have passed zero, which is no mistake. */
function computedTtl(ttl: unknown): number {
  return typeof ttl === 'number' && ttl < 0 ? 0 : toMilliseconds(ttl, 'The result of "ttl"');
}
