import { type Duration, toMilliseconds } from '../time/duration.js';
import {
  callback,
  checkOptionNames,
  checkOptions,
  invalidValue,
  limit,
  rule,
} from '../util/check-options.js';
import { estimateSize } from '../values/size.js';
import { POLICY_NAMES, type PolicyName } from './policy.js';
import { MAX_ENTRY_BYTES } from './slots.js';

/** Why an entry left: a limit, its TTL, `delete` or `clear`, or a `set` of the same key. */
export type RemovalReason = 'evicted' | 'expired' | 'deleted' | 'replaced';

export type RemovalListener<K, V> = (value: V, key: K, reason: RemovalReason) => void;

export interface ExpiringMapOptions<K = unknown, V = unknown> {
  /**
   * The most entries. Nothing is allocated for them up front. Default: no limit.
   *
   * @example max: 1000
   */
  readonly max?: number;
  /**
   * How long an entry lives, unless `set` says otherwise. Default: `Infinity`.
   *
   * @example ttl: '5m'
   */
  readonly ttl?: Duration;
  /**
   * The most that the sizes of all values may add up to. Default: no limit.
   *
   * @example maxBytes: 50 * 2 ** 20 // 50 MiB
   */
  readonly maxBytes?: number;
  /**
   * A value's size in bytes, asked once per `set` when there is a `maxBytes`.
   * Default: an estimate that walks the whole value.
   *
   * @example sizeOf: (buffer) => buffer.byteLength
   */
  readonly sizeOf?: (value: V, key: K) => number;
  /**
   * Which entry is evicted when a limit is reached. Default: `'lru'`.
   *
   * @example policy: 'tinylfu'
   */
  readonly policy?: PolicyName;
  /**
   * Called for each entry that leaves, once the change is complete. Default: none.
   *
   * @example onRemove: (socket) => socket.destroy()
   */
  readonly onRemove?: RemovalListener<K, V>;
}

export interface ExpiringMapSetOptions {
  /**
   * How long this entry lives. `0` stores nothing. Default: the map's `ttl`.
   *
   * @example ttl: '30s'
   */
  readonly ttl?: Duration;
}

/** The options, checked and with their defaults. */
export interface MapSettings<K, V> extends ExpiringMapOptions<K, V> {
  readonly max: number;
  readonly ttl: number;
  readonly policy: PolicyName;
}

const CHECKS = {
  max: limit,
  ttl: toMilliseconds,
  maxBytes: limit,
  sizeOf: callback,
  policy: rule(`one of ${POLICY_NAMES.join(', ')}`, (value) =>
    POLICY_NAMES.includes(value as PolicyName),
  ),
  onRemove: callback,
};
const SET_CHECKS = { ttl: toMilliseconds };

/** An option that is `undefined` has its default. One that is absent has its value in `base`. */
export function resolveOptions<K, V>(
  options: ExpiringMapOptions<K, V>,
  base?: MapSettings<K, V>,
): MapSettings<K, V> {
  checkOptionNames(options, CHECKS, 'ExpiringMap', describeUnknown);
  const checked = checkOptions({ ...base, ...options }, CHECKS, 'ExpiringMap') as Partial<
    MapSettings<K, V>
  >;
  const { max = Infinity, ttl = Infinity, maxBytes, sizeOf, policy = 'lru', onRemove } = checked;
  return { max, ttl, maxBytes, sizeOf, policy, onRemove };
}

/** Every `set` with options comes this way, so it builds no object. */
export function resolveTtl(options: ExpiringMapSetOptions, fallback: number): number {
  checkOptionNames(options, SET_CHECKS, 'ExpiringMap.set', describeUnknown);
  const { ttl } = options;
  return ttl === undefined ? fallback : toMilliseconds(ttl, 'ExpiringMap.set: "ttl"');
}

/** A value's size in whole bytes, or `Infinity` if it can never fit. */
export function measure<K, V>({ maxBytes, sizeOf }: MapSettings<K, V>, value: V, key: K): number {
  if (maxBytes === undefined) return 0;
  const size = sizeOf ? sizeOf(value, key) : estimateSize(value, maxBytes);
  if (typeof size !== 'number' || !(size >= 0)) {
    throw invalidValue('ExpiringMap: "sizeOf"', 'a function that returns a number from 0 up', size);
  }
  return size > Math.min(maxBytes, MAX_ENTRY_BYTES) ? Infinity : Math.ceil(size);
}

function describeUnknown(name: string): string {
  return `unknown option "${name}"`;
}
