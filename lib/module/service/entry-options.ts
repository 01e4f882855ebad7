import type { CacheOptions, Tags } from '../../core/options/cache-options.js';
import {
  CACHE_CHECKS,
  type CheckedOptions,
  DEFAULT_CHECKS,
} from '../../core/options/resolved-options.js';
import { checkOptionsWithTtl } from '../../core/options/short-ttl.js';
import type { Duration } from '../../time/duration.js';
import { invalidValue, isRecord } from '../../util/check-options.js';
import { memoized } from '../../util/memoized.js';

/** Which cache a plain entry is in. Every call about the entry must say the same. */
export type EntryLocation = Pick<CacheOptions, 'store' | 'name' | 'version' | 'partition'>;

export interface SetOptions extends EntryLocation, Pick<CacheOptions, 'isolation' | 'jitter'> {
  /**
   * How long the entry lives. `Infinity` never expires. Default: the module's, or 60 s.
   *
   * @example ttl: '5m'
   */
  ttl?: Duration;
  /**
   * Invalidating one of these drops the entry. Default: none.
   *
   * @example tags: ['user:42', 'orders']
   */
  tags?: Tags;
}

/** One entry for `setMany`. */
export type EntryToSet =
  | readonly [key: string, value: unknown]
  | ({ key: string; value: unknown } & Pick<SetOptions, 'ttl' | 'tags'>);

const { store, name, version, partition, tags, isolation, jitter } = CACHE_CHECKS;

export const LOCATION_CHECKS = { store, name, version, partition };

const SET_CHECKS = { ...LOCATION_CHECKS, ttl: DEFAULT_CHECKS.ttl, tags, isolation, jitter };

export function checkSetOptions(options: unknown, where: string): CheckedOptions {
  return checkOptionsWithTtl(withBareTtl(options), SET_CHECKS, where);
}

export const GET_OR_LOAD = 'CacheService.getOrLoad';

export function checkLoadOptions(options: unknown): CheckedOptions {
  const stated = withBareTtl(options);
  const ttl = soleTtlOf(stated);
  return typeof ttl === 'string'
    ? checkLoadTtl(ttl)
    : checkOptionsWithTtl(stated, CACHE_CHECKS, GET_OR_LOAD);
}

/** Most calls give only a TTL. Checking it each time would take a sixth of a hit. */
const checkLoadTtl = memoized((ttl) => checkOptionsWithTtl({ ttl }, CACHE_CHECKS, GET_OR_LOAD));

/** Checks them all before any is stored. */
export function checkEntries(
  entries: unknown,
  where: string,
): { key: string; value: unknown; stated: CheckedOptions }[] {
  return listOf(entries, `${where}: the entries`).map((entry) => {
    const fields = Array.isArray(entry)
      ? { key: entry[0] as unknown, value: entry[1] as unknown }
      : entry;
    if (!isRecord(fields))
      throw invalidValue(`${where}: an entry`, '[key, value] or { key, value }', entry);
    const { key, value, ...options } = fields;
    if (typeof key !== 'string') throw invalidValue(`${where}: the key`, 'a string', key);
    return {
      key,
      value,
      stated: checkOptionsWithTtl(options, { ttl: SET_CHECKS.ttl, tags }, where),
    };
  });
}

/** A string is iterable too, and would be taken for its letters. */
export function listOf(value: unknown, subject: string): unknown[] {
  if (typeof value === 'object' && value !== null && Symbol.iterator in value) {
    return [...(value as Iterable<unknown>)];
  }
  throw invalidValue(subject, 'a list', value);
}

function withBareTtl(options: unknown): unknown {
  return typeof options === 'number' || typeof options === 'string' ? { ttl: options } : options;
}

/** The `ttl` of options that have nothing else. */
function soleTtlOf(options: unknown): unknown {
  if (!isRecord(options)) return undefined;
  let ttl: unknown;
  for (const name in options) {
    if (name !== 'ttl' || !Object.prototype.hasOwnProperty.call(options, name)) return undefined;
    ttl = options[name];
  }
  return ttl;
}
