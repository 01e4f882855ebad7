import type { StoreRecipe } from '../../core/store.js';
import type { Duration } from '../../time/duration.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { checkStoreOptions, deadline } from '../common/options.js';
import { RecordStore } from '../common/record-store.js';
import { checkKeyv, type KeyvLike } from './keyv-like.js';
import { KeyvMedium } from './keyv-medium.js';

export interface KeyvStoreOptions extends SerializerOptions {
  /** How long a caller waits for one operation before it goes to the method. Default: 500 ms. */
  readonly timeout?: Duration;
}

const DEFAULT_TIMEOUT = 500;

/** Keeps entries in a Keyv instance's adapter, under its namespace. It never closes the instance. */
export function keyvStore(keyv: KeyvLike, options?: KeyvStoreOptions): StoreRecipe {
  checkKeyv(keyv);
  const checked = checkStoreOptions(options, { timeout: deadline }, 'keyvStore');
  const { timeout = DEFAULT_TIMEOUT } = checked;
  return { open: (context) => RecordStore.open(new KeyvMedium(keyv, timeout), checked, context) };
}
