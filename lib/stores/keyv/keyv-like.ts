import { invalidValue } from '../../util/check-options.js';

/** What Keyv hands to its adapter, once serialised. */
export interface KeyvEnvelope {
  readonly value?: unknown;
  readonly expires?: number | null;
}

export interface KeyvAdapter {
  readonly throwOnErrors?: boolean;
  get(key: string): unknown;
  set(key: string, value: unknown, ttl?: number): unknown;
  delete(key: string): unknown;
}

/** The part of a Keyv 5 instance that the store uses. */
export interface KeyvLike {
  readonly store: KeyvAdapter;
  readonly namespace?: string;
  readonly useKeyPrefix?: boolean;
  serializeData(data: KeyvEnvelope): Promise<unknown>;
  deserializeData(data: string): Promise<KeyvEnvelope | undefined>;
}

export function checkKeyv(keyv: KeyvLike): void {
  const { store, serializeData, deserializeData } = Object(keyv) as Record<string, unknown>;
  const { get, set, delete: remove, throwOnErrors } = Object(store) as Record<string, unknown>;
  if ([serializeData, deserializeData, get, set, remove].some((f) => typeof f !== 'function')) {
    const expected = 'an instance of Keyv 5, as in keyvStore(new Keyv({ store: adapter }))';
    throw invalidValue('keyvStore: the first argument', expected, keyv);
  }
  if (throwOnErrors === false) {
    throw new TypeError(
      'keyvStore: this adapter hides its errors, so a failed invalidation would pass for done. ' +
        'Give { throwOnErrors: true } to the adapter and not to Keyv, as in ' +
        'createKeyv(url, { throwOnErrors: true }) or new KeyvRedis(url, { throwOnErrors: true }). ' +
        'On Redis, redisStore from "nestjs-cached/redis" guarantees more.',
    );
  }
}
