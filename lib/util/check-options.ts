import { inspect, types } from 'node:util';
import { ignore, isThenable } from './awaitable.js';

/** Returns an option's value in its resolved form, or throws. `subject` names it in the error. */
export type Check<T> = (value: unknown, subject: string) => T;

export type Checked<Checks extends Record<string, Check<unknown>>> = {
  readonly [Name in keyof Checks]?: ReturnType<Checks[Name]>;
};

export type Callback = (this: unknown, ...args: unknown[]) => unknown;

/** Checks an object of options. One that is `undefined` counts as left out. */
export function checkOptions<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
  where: string,
): Checked<Checks> {
  if (options === undefined) return {};
  checkOptionNames(options, checks, where);
  const checked: Record<string, unknown> = {};
  // V8 reads fields fastest in a `for...in`, and optimises the `hasOwnProperty` call away there.
  for (const name in options) {
    if (!Object.prototype.hasOwnProperty.call(options, name)) continue;
    const value = options[name];
    if (value !== undefined) checked[name] = checks[name](value, `${where}: "${name}"`);
  }
  return checked as Checked<Checks>;
}

/** Throws unless `options` is an object that has only names that `checks` has. */
export function checkOptionNames(
  options: unknown,
  checks: object,
  where: string,
  describeUnknown = (name: string): string => `"${name}" is not an option`,
): asserts options is Record<string, unknown> {
  if (!isRecord(options) || Symbol.iterator in options)
    throw invalidValue(`${where}: the options`, 'an object', options);
  for (const name in options) {
    if (Object.hasOwn(checks, name) || !Object.hasOwn(options, name)) continue;
    throw new TypeError(
      `${where}: ${describeUnknown(name)}. The options are ${Object.keys(checks).join(', ')}.`,
    );
  }
}

export function invalidValue(subject: string, expected: string, value: unknown): TypeError {
  // An object may be a client or a configuration that holds a password, so its content stays out.
  const got = inspect(value, { depth: -1, maxStringLength: 40 });
  return new TypeError(`${subject} must be ${expected}. Got ${got}.`);
}

/** An object that is not an array. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function rule<T>(expected: string, holds: (value: unknown) => boolean): Check<T> {
  return (value, subject) => {
    if (!holds(value)) throw invalidValue(subject, expected, value);
    return value as T;
  };
}

/** As `rule`, for a value that may hold a password. Its error leaves the value out. */
export function secretRule<T>(expected: string, holds: (value: unknown) => boolean): Check<T> {
  return (value, subject) => {
    if (!holds(value)) throw new TypeError(`${subject} must be ${expected}.`);
    return value as T;
  };
}

export function oneOf<T extends string>(names: readonly T[]): Check<T> {
  return rule(`one of "${names.join('", "')}"`, (value) => names.includes(value as T));
}

/** Reads `'true'`, `'false'`, `'1'` and `'0'`, as environment variables hold them. Leaves the rest. */
export function toBoolean(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  if (/^\s*(true|1)\s*$/i.test(value)) return true;
  return /^\s*(false|0)\s*$/i.test(value) ? false : value;
}

/** Reads a number in decimal digits, as an environment variable holds it. Leaves the rest. */
export function toNumber(value: unknown): unknown {
  const isNumeric = typeof value === 'string' && /^\s*(\d*\.?\d+|Infinity)\s*$/.test(value);
  return isNumeric ? Number(value) : value;
}

export function flag(value: unknown, subject: string): boolean {
  const read = toBoolean(value);
  if (typeof read === 'boolean') return read;
  throw invalidValue(subject, 'true or false', value);
}

/** As `rule`, for a number, which may come as a string. */
export function numeric(expected: string, holds: (value: number) => boolean): Check<number> {
  return (value, subject) => {
    const read = toNumber(value);
    if (typeof read === 'number' && holds(read)) return read;
    throw invalidValue(subject, expected, value);
  };
}

export const callback = rule<Callback>('a function', (value) => typeof value === 'function');

/** As `noPromise`, and an `async` function is refused at start-up. */
export function syncCallback(value: unknown, subject: string): Callback {
  if (types.isAsyncFunction(value))
    throw invalidValue(subject, 'a function that is not async', value);
  return noPromise(value, subject);
}

/**
 * A function that throws if the user's function returns a promise. Otherwise the promise would count
 * as `true`, and its rejection would end the process.
 */
export function noPromise(value: unknown, subject: string): Callback {
  const original = callback(value, subject);
  return function (...args) {
    const result = original.apply(this, args);
    if (typeof result === 'string' || typeof result === 'number') return result;
    if (Array.isArray(result)) result.forEach(ignoreRejection);
    if (!isThenable(result)) return result;
    ignoreRejection(result);
    throw new TypeError(`${subject} returned a promise. It must return its result at once.`);
  };
}

/** Only for a native promise: calling `then` on a lazy query would run the query. */
function ignoreRejection(value: unknown): void {
  if (typeof value === 'object' && types.isPromise(value)) value.catch(ignore);
}

/** For an option that is checked elsewhere. */
export const asIs: Check<unknown> = (value) => value;

export const text = rule<string>(
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '',
);

export const limit = numeric(
  'a whole number from 1 up, or Infinity',
  (value) => value === Infinity || (Number.isInteger(value) && value > 0),
);

/** One string or a list of them, as a list. */
export function strings(value: unknown, subject: string): readonly string[] {
  const list: unknown[] = Array.isArray(value) ? value.slice() : [value];
  if (list.every((item) => typeof item === 'string')) return list;
  throw invalidValue(
    subject,
    'a string or a list of strings',
    list.find((item) => typeof item !== 'string'),
  );
}

/** Strings, or a function that returns them, as a function whose results are checked too. */
export function stringsFrom(
  value: unknown,
  subject: string,
): (this: unknown, ...args: unknown[]) => readonly string[] {
  if (typeof value !== 'function') {
    const list = strings(value, subject);
    return () => list;
  }
  const read = syncCallback(value, subject);
  const result = `The result of ${subject}`;
  return function (...args) {
    return strings(read.apply(this, args), result);
  };
}
