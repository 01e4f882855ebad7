import { checkOptions, wrong, type Check, type Checked } from '../../core/options/check.js';
import { LONGEST_TIMEOUT } from '../../time/clock.js';
import { toMilliseconds } from '../../time/duration.js';
import { checkSerializerOptions, SERIALIZER_OPTIONS } from '../../values/serializer/options.js';
import type { SerializerOptions } from '../../values/serializer/options.js';

export const deadline: Check<number> = (value, subject) => {
  const ms = toMilliseconds(value, subject);
  if (ms > 0 && ms <= LONGEST_TIMEOUT) return ms;
  throw wrong(subject, 'a duration above zero and under 24 days', value);
};

/** Checks a store's own options, and those of the serializer beside them. */
export function checkStoreOptions<Checks extends Record<string, Check<unknown>>>(
  options: unknown,
  checks: Checks,
  where: string,
): Checked<Checks> & SerializerOptions {
  const passed = SERIALIZER_OPTIONS.map((name) => [name, (value: unknown) => value] as const);
  const checked = checkOptions<Checks>(
    options,
    { ...checks, ...Object.fromEntries(passed) },
    where,
  );
  checkSerializerOptions(checked, where);
  return checked;
}
