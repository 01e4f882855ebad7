import { processWide } from '../util/process-wide.js';

/**
 * The value of an entry that holds a load's error, for `cacheErrors`. Both builds of this package
 * share the class, so that a hit can tell it from a result with `instanceof`.
 */
export const StoredError = processWide(
  'StoredError',
  () =>
    class StoredError {
      constructor(readonly error: unknown) {}
    },
);

export type StoredError = InstanceType<typeof StoredError>;
