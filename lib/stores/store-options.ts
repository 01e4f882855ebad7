import type { StoreContext } from '../core/store.js';
import { MAX_TIMEOUT_MS } from '../time/clock.js';
import { toMilliseconds } from '../time/duration.js';
import {
  asIs,
  type Check,
  type Checked,
  checkOptions,
  invalidValue,
  toBoolean,
} from '../util/check-options.js';
import { checkSerializerOptions, type SerializerOptions } from '../values/serializer/options.js';

/** Checks a shared store's `timeout`. A timer cannot be set for longer than about 24 days. */
export function timeoutCheck(
  value: unknown,
  subject: string,
  expected = 'a duration above zero and under 24 days',
): number {
  const ms = toMilliseconds(value, subject);
  if (ms > 0 && ms <= MAX_TIMEOUT_MS) return ms;
  throw invalidValue(subject, expected, value);
}

/** Checks a store's own options, and those of the serializer beside them. */
export function checkStoreOptions<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
  where: string,
): Checked<Checks> & SerializerOptions {
  const checked = checkOptions<Checks>(
    options,
    { ...checks, serializer: asIs, compress: toBoolean, secret: asIs },
    where,
  );
  checkSerializerOptions(checked, where);
  return 'secret' in Object(options) ? { secret: undefined, ...checked } : checked;
}

/** `secret: process.env.CACHE_SECRET` must not turn encryption off in silence. */
export function warnOfUnsetSecret(options: SerializerOptions, { name, warn }: StoreContext): void {
  if (!('secret' in options) || options.secret !== undefined) return;
  warn(
    `The cache store "${name}" does not encrypt its values, because "secret" is undefined. Is its ` +
      'environment variable set? If you want no encryption, leave the option out.',
  );
}
