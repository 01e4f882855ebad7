import { invalidValue } from '../../util/check-options.js';

/** What Keyv hands to its adapter, once serialised. */
export interface KeyvEnvelope {
  readonly value?: unknown;
  readonly expires?: number | null;
}

export interface KeyvAdapter {
  readonly throwOnErrors?: boolean;
  get(key: string): unknown;
  /** `expiry` is a TTL for an adapter of Keyv 5, and a date for one of Keyv 6. */
  set(key: string, value: unknown, expiry?: number): unknown;
  delete(key: string): unknown;
}

interface Keyv5 {
  readonly store: KeyvAdapter;
  readonly namespace?: string;
  readonly useKeyPrefix?: boolean;
  serializeData(data: KeyvEnvelope): Promise<unknown>;
  deserializeData(data: string): Promise<KeyvEnvelope | undefined>;
}

interface Keyv6 {
  readonly store: KeyvAdapter;
  readonly namespace?: string;
  encode(data: KeyvEnvelope): Promise<unknown>;
  decode(data: string): Promise<KeyvEnvelope | undefined>;
}

/** The part of a Keyv instance that the store uses. */
export type KeyvLike = Keyv5 | Keyv6;

/** An instance of either version, in one shape. */
export interface KeyvParts {
  readonly adapter: KeyvAdapter;
  /** Whether the adapter's `set` takes the date of expiry in place of a TTL. */
  readonly takesDate: boolean;
  /** What must begin each key, if anything. */
  readonly namespace: string | undefined;
  encode(data: KeyvEnvelope): Promise<unknown>;
  decode(data: string): Promise<KeyvEnvelope | undefined>;
}

/** Throws unless the store can rely on this instance. */
export function partsOf(keyv: KeyvLike): KeyvParts {
  const isKeyv5 = hasMethods(keyv, 'serializeData', 'deserializeData');
  if (!(isKeyv5 || hasMethods(keyv, 'encode', 'decode')) || !isAdapter(keyv.store)) {
    const expected = 'an instance of Keyv 5 or 6, as in keyvStore(new Keyv({ store: adapter }))';
    throw invalidValue('keyvStore: the first argument', expected, keyv);
  }
  const parts = isKeyv5 ? partsOfKeyv5(keyv as Keyv5) : partsOfKeyv6(keyv as Keyv6);
  if (parts.adapter.throwOnErrors === false) {
    throw new TypeError(
      'keyvStore: this adapter hides its errors, so a failed invalidation would pass for done. ' +
        'Give { throwOnErrors: true } to the adapter and not to Keyv, as in ' +
        'createKeyv(url, { throwOnErrors: true }) or new KeyvRedis(url, { throwOnErrors: true }). ' +
        'On Redis, redisStore from "nestjs-cached/redis" guarantees more.',
    );
  }
  return parts;
}

function partsOfKeyv5(keyv: Keyv5): KeyvParts {
  return {
    get adapter() {
      return keyv.store;
    },
    takesDate: false,
    namespace: keyv.useKeyPrefix === false ? undefined : keyv.namespace,
    encode: (data) => keyv.serializeData(data),
    decode: (data) => keyv.deserializeData(data),
  };
}

/**
 * Keyv 6 puts a bridge before an adapter that was written for Keyv 5. We go round the bridge, which
 * follows a miss on Memcached with a delete. It also leaves the namespace to such an adapter, and
 * those for SQL ignore it, so we always add it ourselves.
 */
function partsOfKeyv6(keyv: Keyv6): KeyvParts {
  const { store: inner } = keyv.store as { store?: unknown };
  const isBridge =
    hasMethods(keyv.store, 'getKeyPrefix') && isAdapter(inner) && 'namespace' in inner;
  return {
    adapter: isBridge ? inner : keyv.store,
    takesDate: !isBridge,
    namespace: keyv.namespace,
    encode: (data) => keyv.encode(data),
    decode: (data) => keyv.decode(data),
  };
}

function isAdapter(value: unknown): value is KeyvAdapter {
  return hasMethods(value, 'get', 'set', 'delete');
}

function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every(
    (name) => typeof (Object(value) as Record<string, unknown>)[name] === 'function',
  );
}
