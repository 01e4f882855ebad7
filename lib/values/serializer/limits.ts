import { UnstorableValueError } from '../unstorable.js';

/** The most bytes of one value, before compression and after decompression. */
export const MAX_BYTES = 64 * 1024 * 1024;

/** The most objects that may lie one inside another. */
export const MAX_DEPTH = 500;

/** The most items of one array. Finding its named properties takes a string for every index. */
export const MAX_ITEMS = 2_000_000;

export function checkSize(bytes: number): void {
  if (bytes <= MAX_BYTES) return;
  throw new UnstorableValueError(
    `the value takes more than ${MAX_BYTES / 2 ** 20} MiB. Cache it in smaller parts.`,
  );
}
