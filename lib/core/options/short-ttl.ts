import { type Check, type Checked, checkOptions } from '../../util/check-options.js';
import type { Monitor } from '../observing/monitor.js';

/*
 * Many libraries count a TTL in seconds, so `ttl: 60` is far more often a mistake than a wish for
 * 60 ms. A decorator's options are checked before there is an application to log to. So the checked
 * options carry a note, and the application that uses them logs the warning.
 */

const SHORT_TTL = Symbol.for('nestjs-cached.short-ttl');

interface Noted {
  readonly [SHORT_TTL]?: { readonly where: string; readonly ttl: number };
}

/** As `checkOptions`, for options that may have a `ttl`. */
export function checkOptionsWithTtl<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
  where: string,
): Checked<Checks> {
  const checked = checkOptions(options, checks, where);
  const { ttl: ms } = checked as { ttl?: unknown };
  if (typeof ms !== 'number' || ms >= 1000) return checked;
  const written = (options as { ttl?: unknown }).ttl;
  // A duration with a unit gives NaN.
  const ttl = typeof written === 'string' || typeof written === 'number' ? Number(written) : NaN;
  return ttl > 0 && ttl < 1000 ? { ...checked, [SHORT_TTL]: { where, ttl } } : checked;
}

export function hasShortTtl(checked: object): boolean {
  return SHORT_TTL in checked;
}

export function warnOfShortTtl(checked: object, monitor: Pick<Monitor, 'warnOnce'>): void {
  const note = (checked as Noted)[SHORT_TTL];
  if (note === undefined) return;
  const { where, ttl } = note;
  monitor.warnOnce(
    `${where}: "ttl" is ${ttl}, which means ${ttl} milliseconds. For seconds, write '${ttl}s'. ` +
      `If you do mean milliseconds, write '${ttl}ms'.`,
    `short ttl ${where}`,
  );
}
