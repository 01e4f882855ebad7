import { processWide } from '../util/process-wide.js';

class UnstorableError extends Error {
  override readonly name = 'UnstorableValueError';
}

/**
 * A store refuses a value that it could not bring back equal. The store itself is healthy.
 * The message completes "UsersService.find is not cached: ", with the cause and the remedy.
 *
 * @example
 * throw new UnstorableValueError('its result is over 1 MB. Return less data.');
 */
export const UnstorableValueError = processWide('unstorable', () => UnstorableError);
export type UnstorableValueError = UnstorableError;
