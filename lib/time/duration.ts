import { inspect } from 'node:util';

/** Milliseconds, or a string such as `'30s'`, `'1.5h'`, `'2 days'` or `'60000'`. */
export type Duration = number | string;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(|ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
  [/^(y|yrs?|years?)$/, 31_557_600_000],
];

/** Reads a duration as milliseconds. `subject` names the option in the error for a wrong one. */
export function toMilliseconds(duration: unknown, subject: string): number {
  const ms = typeof duration === 'string' ? parse(duration) : duration;
  if (typeof ms === 'number' && ms >= 0) return ms;
  throw new TypeError(
    `${subject} must be a duration: milliseconds from 0 up, Infinity, or a string such as "30s" ` +
      `or "2 days". Got ${inspect(duration)}.`,
  );
}

function parse(text: string): number {
  const spelled = text.trim().toLowerCase();
  if (spelled === 'infinity') return Infinity;
  const [, amount, unit] = /^(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)$/.exec(spelled) ?? [];
  return Number(amount) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
}
