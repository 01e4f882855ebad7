import type { StoreRecipe } from '../../core/store.js';
import type { Duration } from '../../time/duration.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { RecordStore } from '../record-store/record-store.js';
import { checkStoreOptions, timeoutCheck, warnOfUnsetSecret } from '../store-options.js';
import { KeyvBackend } from './keyv-backend.js';
import { type KeyvLike, partsOf } from './keyv-versions.js';

export interface KeyvStoreOptions extends SerializerOptions {
  /**
   * How long a caller waits for one operation before it goes to the method. Default: 500 ms.
   *
   * @example timeout: '1s'
   */
  readonly timeout?: Duration;
}

const DEFAULT_TIMEOUT = 500;

/**
 * Keeps entries in a Keyv instance's adapter, under its namespace. It never closes the instance.
 *
 * @example
 * CacheModule.forRoot({ store: keyvStore(keyv) });
 */
export function keyvStore(keyv: KeyvLike, options?: KeyvStoreOptions): StoreRecipe {
  const parts = partsOf(keyv);
  const checked = checkStoreOptions(options, { timeout: timeoutCheck }, 'keyvStore');
  const { timeout = DEFAULT_TIMEOUT } = checked;
  return {
    open(context) {
      warnOfUnsetSecret(checked, context);
      return RecordStore.open(new KeyvBackend(parts, timeout), checked, context);
    },
  };
}
