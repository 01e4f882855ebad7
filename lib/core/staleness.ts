import { ExpiringMap } from '../expiring-map/expiring-map.js';
import type { Key } from '../keys/key.js';
import type { Reporter } from './observing/reporter.js';
import type { ResolvedOptions } from './options/resolved-options.js';
import type { EntryInfo } from './store.js';

/* The rules for stale entries: how long each option keeps one, and which errors it covers. */

const DEFAULT_RETRY_MS = 1000;
const MAX_BACKOFF_KEYS = 10_000;

/** How long past its TTL a store has to keep an entry. */
export function gracePeriod(options: ResolvedOptions, ttl: number): number {
  return Math.max(options.staleWhileRevalidate, errorWindow(options), slowWindow(options, ttl));
}

/** How long past its TTL an entry can answer a call whose load has failed. */
export function errorWindow(options: ResolvedOptions): number {
  return options.staleIfError?.for ?? 0;
}

/** How long past its TTL an entry can answer a call whose load is slow. */
export function slowWindow(options: ResolvedOptions, ttl: number): number {
  const { staleIfSlow } = options;
  return staleIfSlow ? (staleIfSlow.for ?? Math.max(ttl, errorWindow(options))) : 0;
}

export function isDueForRefresh(
  { age, ttl }: EntryInfo,
  { refreshAhead }: ResolvedOptions,
): boolean {
  return refreshAhead > 0 && age >= (age + ttl) * refreshAhead;
}

/** Whether a load's error says that the source is down, so that a stale entry may stand in. */
export function isOutage(
  error: unknown,
  options: ResolvedOptions,
  reporter: Pick<Reporter, 'callbackFailed'>,
): boolean {
  try {
    const when = options.staleIfError?.when;
    return when ? Boolean(when(error)) : !isClientError(error);
  } catch (failure) {
    reporter.callbackFailed(failure);
    return false;
  }
}

/**
 * Whether a load's error says what the source holds now, so that the old entry must go. An ORM's
 * "not found" is an outage by default, so it counts only once `staleIfError.when` says otherwise.
 */
export function errorEndsOldEntry(
  error: unknown,
  options: ResolvedOptions,
  reporter: Pick<Reporter, 'callbackFailed'>,
): boolean {
  return isClientOrNotFoundError(error) && !isOutage(error, options, reporter);
}

export function isClientOrNotFoundError(error: unknown): boolean {
  const { name, code, response, constructor } = Object(error) as {
    name?: unknown;
    code?: unknown;
    response?: { status?: unknown } | null;
    constructor?: { name?: unknown };
  };
  return (
    isClientError(error) ||
    /NotFound|NoResult|EmptyResult/.test(`${String(name)} ${String(constructor?.name)}`) ||
    // Prisma's code for a missing row, and the shape of an Axios error.
    code === 'P2025' ||
    response?.status === 404
  );
}

function isClientError(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  return status >= 400 && status < 500;
}

/** Recognises Nest's `HttpException` by its shape, since this layer does not import Nest. */
export function statusOf(error: unknown): number | undefined {
  const { getStatus } = Object(error) as { getStatus?: unknown };
  const status: unknown = typeof getStatus === 'function' && getStatus.call(error);
  return typeof status === 'number' ? status : undefined;
}

/** The keys whose load failed a moment ago. Their source is left alone until `retryAfter` has passed. */
export class Backoff {
  private keys: ExpiringMap<Key, true> | undefined;

  has(key: Key): boolean {
    return this.keys?.has(key) === true;
  }

  start(key: Key, options: ResolvedOptions): void {
    this.keys ??= new ExpiringMap({ max: MAX_BACKOFF_KEYS });
    this.keys.set(key, true, { ttl: options.staleIfError?.retryAfter ?? DEFAULT_RETRY_MS });
  }
}
