import { POLICY_NAMES } from '../../expiring-map/policy.js';
import { toMilliseconds } from '../../time/duration.js';
import {
  type Callback,
  type Check,
  type Checked,
  checkOptions,
  invalidValue,
  isRecord,
  limit,
  noPromise,
  oneOf,
  rule,
  stringsFrom,
  syncCallback,
  text,
  toBoolean,
  toNumber,
} from '../../util/check-options.js';
import { ISOLATIONS } from '../../values/isolation.js';

export const DEFAULT_CHECKS = {
  ttl: toMilliseconds,
  max: limit,
  maxBytes: limit,
  sizeOf: noPromise as Check<(value: unknown) => number>,
  policy: oneOf(POLICY_NAMES),
  isolation: oneOf(ISOLATIONS),
  maxWait,
  maxLoads: limit,
  staleWhileRevalidate: toMilliseconds,
  staleIfError,
  staleIfSlow,
  refreshAhead: share(0.8),
  jitter: share(0.1),
  cacheErrors,
  audit,
};

export const CACHE_CHECKS = {
  ...DEFAULT_CHECKS,
  ttl: (value: unknown, subject: string): number | Callback =>
    typeof value === 'function' ? syncCallback(value, subject) : toMilliseconds(value, subject),
  name: text,
  version: rule<string | number>(
    'a string or a number',
    (value) => typeof value === 'string' || Number.isFinite(value),
  ),
  store: rule<string>(
    'the name of a store in the "stores" option of CacheModule',
    (value) => typeof value === 'string',
  ),
  when: syncCallback,
  unless: syncCallback,
  tags: stringsFrom,
  resultTags: stringsFrom,
  partition,
};

/** The options that the user wrote for one cache, checked. */
export type CheckedOptions = Checked<typeof CACHE_CHECKS>;

/** A cache's options with the defaults filled in. Durations are milliseconds; zero is off. */
export type ResolvedOptions = CheckedOptions &
  Required<Pick<CheckedOptions, keyof typeof BUILT_IN>>;

const BUILT_IN = {
  ttl: 60_000,
  policy: 'lru',
  isolation: 'copy',
  maxWait: 30_000,
  staleWhileRevalidate: 0,
  refreshAhead: 0,
  jitter: 0,
  partition: false,
} as const;

export function withDefaults(stated: CheckedOptions, defaults: CheckedOptions): ResolvedOptions {
  return { ...BUILT_IN, ...defaults, ...stated };
}

function partition(value: unknown, subject: string): Callback | false {
  if (value === false) return value;
  if (typeof value !== 'function') throw invalidValue(subject, 'a function or false', value);
  return noPromise(value, subject);
}

function maxWait(value: unknown, subject: string): number {
  const ms = toMilliseconds(value, subject);
  if (ms === 0) throw invalidValue(subject, 'a duration above zero', value);
  return ms;
}

function staleIfError(
  value: unknown,
  subject: string,
): { for: number; when?: Callback; retryAfter?: number } {
  if (!isRecord(value)) return { for: toMilliseconds(value, subject) };
  const checks = { for: toMilliseconds, when: syncCallback, retryAfter: toMilliseconds };
  const checked = checkOptions(value, checks, subject);
  return { ...checked, for: toMilliseconds(checked.for, `${subject}: "for"`) };
}

function staleIfSlow(value: unknown, subject: string): { wait: number; for?: number } {
  if (!isRecord(value)) return { wait: toMilliseconds(value, subject) };
  const checked = checkOptions(value, { wait: toMilliseconds, for: toMilliseconds }, subject);
  return { ...checked, wait: toMilliseconds(checked.wait, `${subject}: "wait"`) };
}

function cacheErrors(
  value: unknown,
  subject: string,
): { for: number; when?: Callback } | undefined {
  if (toBoolean(value) === false) return undefined;
  const checked = isRecord(value)
    ? checkOptions(value, { for: toMilliseconds, when: syncCallback }, subject)
    : { for: toMilliseconds(value, subject) };
  const ms = toMilliseconds(checked.for, `${subject}: "for"`);
  return ms === 0 ? undefined : { ...checked, for: ms };
}

function audit(value: unknown, subject: string): number {
  const read = toNumber(toBoolean(value));
  if (typeof read === 'boolean') return Number(read);
  if (typeof read === 'number' && read >= 0 && read <= 1) return read;
  throw invalidValue(subject, 'a share of the hits from 0 to 1, or true for all', value);
}

function share(usual: number): Check<number> {
  return (value, subject) => {
    if (typeof value === 'boolean') return value ? usual : 0;
    if (typeof value === 'number' && value >= 0 && value < 1) return value;
    throw invalidValue(
      subject,
      `a share of the TTL from 0 to below 1, or true for ${usual}`,
      value,
    );
  };
}
