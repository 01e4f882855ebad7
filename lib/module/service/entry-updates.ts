import { MAX_TAGS } from '../../core/cache-writer.js';
import type { Cache } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { CACHE_CHECKS, type CheckedOptions } from '../../core/options/resolved-options.js';
import { checkOptionsWithTtl } from '../../core/options/short-ttl.js';
import type { Change, Found } from '../../core/store.js';
import { userTags } from '../../core/tags.js';
import { toMilliseconds } from '../../time/duration.js';
import { invalidValue, rule } from '../../util/check-options.js';
import { StoredError } from '../../values/stored-error.js';
import { LOCATION_CHECKS, type EntryLocation, type SetOptions } from './entry-options.js';

export interface IncrementOptions extends EntryLocation, Pick<SetOptions, 'tags'> {
  /**
   * What to add. It may be negative. Default: 1.
   *
   * @example by: -1
   */
  by?: number;
  /**
   * How long the count lives, from the call that creates it. Default: the module's, or 60 s.
   *
   * @example ttl: '15m'
   */
  ttl?: SetOptions['ttl'];
}

/** What a call makes of an entry, and what its caller gets. */
interface Decision<Result> {
  readonly change?: Change;
  readonly result: Result | Error;
  /** Entries that were built from this one, under `cascade`, are still right. */
  readonly keepsDependents?: boolean;
}

/** One of the atomic operations. It has no side effect, since a store may ask it several times. */
export type Update<Result> = (
  found: Found,
  target: Pick<Target, 'tags' | 'options'>,
) => Decision<Result>;

const INCREMENT_CHECKS = {
  ...LOCATION_CHECKS,
  by: rule<number>('a finite number', Number.isFinite),
  ttl: lifetime,
  tags: CACHE_CHECKS.tags,
};

export function checkIncrementOptions(
  options: unknown,
  where: string,
): CheckedOptions & { readonly by?: number } {
  return checkOptionsWithTtl(options, INCREMENT_CHECKS, where);
}

export function checkTouchTtl(ttl: unknown, where: string): CheckedOptions & { ttl: number } {
  return {
    ...checkOptionsWithTtl({ ttl }, { ttl: lifetime }, where),
    ttl: lifetime(ttl, `${where}: "ttl"`),
  };
}

function lifetime(value: unknown, subject: string): number {
  const ms = toMilliseconds(value, subject);
  if (ms > 0) return ms;
  throw invalidValue(subject, 'above zero, or Infinity for no expiry', value);
}

export function increment(by: number, where: string): Update<number> {
  return (found, { tags, options }) => {
    const refuse = (reason: string): Decision<number> => ({
      result: new TypeError(`${where}: ${reason} The entry is unchanged.`),
    });
    const old = found === undefined ? 0 : found === 'unreadable' ? undefined : found.value;
    if (typeof old !== 'number' || !Number.isFinite(old))
      return refuse('the key holds something other than a finite number. Use another key.');
    const value = old + by;
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER)
      return refuse('the count would be too large to be exact. Delete it, or count larger units.');

    const held = typeof found === 'object' ? found.tags : [];
    const addTags = [...new Set(userTags(tags))].filter((tag) => !held.includes(tag));
    if (held.length + addTags.length > MAX_TAGS)
      return refuse(`the count would have more than ${MAX_TAGS} tags. Use fewer, broader tags.`);
    if (found !== undefined) return { change: { type: 'patch', value, addTags }, result: value };
    const { ttl } = options;
    if (typeof ttl !== 'number' || ttl <= 0)
      return refuse('the module\'s "ttl" is 0. Pass a "ttl".');
    return { change: { type: 'set', write: { value, ttl, grace: 0, tags } }, result: value };
  };
}

export function touch(ttl: number): Update<boolean> {
  return (found) =>
    typeof found === 'object'
      ? { change: { type: 'patch', ttl }, result: true, keepsDependents: ttl >= found.ttl }
      : { result: false };
}

/** It deletes where it finds nothing too, which ends a stale entry and a running load. */
export const take: Update<{ value: unknown } | undefined> = (found) =>
  // Another process may be able to read the entry, and to take it.
  found === 'unreadable' ? { result: undefined } : { change: { type: 'delete' }, result: found };

/** Runs an update in the cache's store, and passes its change on to the entries built from this one. */
export async function applyUpdate<Result>(
  { storage, store, writer }: Pick<Cache, 'storage' | 'store' | 'writer'>,
  target: Target,
  update: Update<Result>,
  where: string,
): Promise<Result> {
  if (storage.update === undefined) {
    throw new TypeError(
      `${where}: the cache store "${store.name}" (${store.kind}) cannot change an entry atomically. ` +
        'Give its caches the method "update", or name another store in the "store" option.',
    );
  }
  const { key } = target;
  let decision!: Decision<Result>;
  const updated = storage.update(
    key,
    (found) => (decision = update(withoutError(found), target)).change,
  );
  // An update that failed may have been applied all the same.
  if (updated) await updated.catch(() => writer.afterChange(key, updated));
  const { change, result, keepsDependents } = decision;
  if (result instanceof Error) throw result;
  if (change?.type === 'delete') writer.history.invalidated(key);
  else if (change?.type === 'set') writer.noteStored(key, change.write);
  else if (change) writer.history.patched(key);
  if (change && !keepsDependents) await writer.afterChange(key, undefined);
  return result;
}

/** An error that `cacheErrors` keeps is no value, as for `get`. */
function withoutError(found: Found): Found {
  return typeof found === 'object' && found.value instanceof StoredError ? undefined : found;
}
