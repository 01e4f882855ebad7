import { resolve } from 'node:path';
import type { StoreRecipe } from '../../core/store.js';
import type { Duration } from '../../time/duration.js';
import { text } from '../../util/check-options.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { RecordStore } from '../record-store/record-store.js';
import { checkStoreOptions, timeoutCheck, warnOfUnsetSecret } from '../store-options.js';
import { FileBackend } from './file-backend.js';

export interface FileStoreOptions extends SerializerOptions {
  /**
   * Where the entries are kept, on a local disk. It is created if need be, private to the user. A
   * relative path starts from the working directory at the time of this call. Required.
   *
   * @example directory: '.cache'
   */
  readonly directory: string;
  /**
   * How long a caller waits for one operation before it goes to the method. Default: 2 s.
   *
   * @example timeout: '5s'
   */
  readonly timeout?: Duration;
}

const DEFAULT_TIMEOUT = 2000;

/**
 * Keeps entries in files, so that they survive a restart. Processes may share the directory.
 *
 * @example
 * CacheModule.forRoot({ store: fileStore({ directory: '.cache' }) });
 */
export function fileStore(options: FileStoreOptions): StoreRecipe {
  const checked = checkStoreOptions(
    options,
    { directory: text, timeout: timeoutCheck },
    'fileStore',
  );
  const directory = resolve(text(checked.directory, 'fileStore: "directory"'));
  const { timeout = DEFAULT_TIMEOUT } = checked;
  return {
    open(context) {
      warnOfUnsetSecret(checked, context);
      return RecordStore.open(new FileBackend(directory, timeout), checked, context);
    },
  };
}
