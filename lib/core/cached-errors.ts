import { copyOf } from '../values/isolation.js';
import { StoredError } from '../values/stored-error.js';
import type { Reporter } from './observing/reporter.js';
import type { ResolvedOptions } from './options/resolved-options.js';
import { statusOf } from './staleness.js';
import type { Entry } from './store.js';

/* The rules of `cacheErrors`: which errors are stored, and which calls they may answer. */

/** These say something about the caller or the moment, and nothing about what was asked for. */
const OWN_STATUSES = [401, 403, 408, 429];

/** The part of a `Call` that these rules need. */
interface Caller {
  readonly target: { readonly options: ResolvedOptions };
  readonly synchronous?: boolean;
  readonly batch?: object;
}

/** Whether a call stores errors, and takes stored ones. A batch does not fail for one of its ids. */
export function cachesErrors({ target, batch }: Caller): boolean {
  return batch === undefined && target.options.cacheErrors !== undefined;
}

/** Whether `cacheErrors` picks this error. */
export function isCacheable(
  error: unknown,
  { cacheErrors }: ResolvedOptions,
  reporter: Pick<Reporter, 'callbackFailed'>,
): boolean {
  if (cacheErrors === undefined) return false;
  try {
    if (cacheErrors.when) return Boolean(cacheErrors.when(error));
    const status = statusOf(error) ?? 0;
    return status >= 400 && status < 500 && !OWN_STATUSES.includes(status);
  } catch (failure) {
    reporter.callbackFailed(failure);
    return false;
  }
}

/** The options for the entry of an error. It is never stale, and the functions of a result do not see it. */
export function forErrors(options: ResolvedOptions): ResolvedOptions {
  return {
    ...options,
    ttl: options.cacheErrors?.for ?? 0,
    isolation: 'copy',
    unless: undefined,
    resultTags: undefined,
    staleWhileRevalidate: 0,
    staleIfError: undefined,
    staleIfSlow: undefined,
  };
}

export function holdsError(entry: Entry | undefined): boolean {
  return entry?.value instanceof StoredError;
}

/** Whether the entry holds an error that is no answer to this call. */
export function holdsErrorOfOthers(entry: Entry | undefined, call: Caller): boolean {
  return holdsError(entry) && !cachesErrors(call);
}

/** Fails as the load did. Filters add to an error, so each caller gets a copy whatever the isolation. */
export function rethrow(
  stored: StoredError,
  { synchronous }: Pick<Caller, 'synchronous'>,
): Promise<never> {
  const error = copyOf(stored.error) as Error;
  if (synchronous) throw error;
  return Promise.reject(error);
}
