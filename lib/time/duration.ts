import { inspect } from 'node:util';
import { memoized } from '../util/memoized.js';

/** Milliseconds, or a string such as `'30s'`, `'1.5h'`, `'1h30m'`, `'2 days'` or `'60000'`. */
export type Duration = number | string;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
  [/^(y|yrs?|years?)$/, 31_557_600_000],
];

const BARE_NUMBER = /^(\d+(\.\d*)?|\.\d+)$/;
/** One amount with its unit, such as the `1h` or the `30m` of `1h30m`. */
const PART = /(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*/gy;

/** Reads a duration as milliseconds. `subject` names the option in the error for a wrong one. */
export function toMilliseconds(duration: unknown, subject: string): number {
  const ms = typeof duration === 'string' ? parse(duration) : duration;
  if (typeof ms === 'number' && ms >= 0) return ms;
  throw new TypeError(
    `${subject} must be a duration: milliseconds from 0 up, Infinity, or a string such as "30s" ` +
      `or "2 days". Got ${inspect(duration)}.`,
  );
}

/** `getOrLoad` and `set` read their options on every call. */
const parse = memoized((text): number => {
  const spelled = text.trim().toLowerCase();
  if (spelled === 'infinity') return Infinity;
  if (BARE_NUMBER.test(spelled)) return Number(spelled);
  let total = 0;
  const rest = spelled.replace(PART, (_, amount: string, unit: string) => {
    total += Number(amount) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
    return '';
  });
  return rest === '' && spelled !== '' ? total : NaN;
});
