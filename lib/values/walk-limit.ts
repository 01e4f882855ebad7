import { bytesText, HEAP_LIMIT } from './heap-limit.js';
import { UnstorableValueError } from './unstorable.js';

// About the most that any walk allocates for an object, and for each property or item in it.
const BYTES_PER_OBJECT = 512;
const BYTES_PER_VALUE = 64;
const MAX_BYTES = HEAP_LIMIT / 4;

/** Completes "UsersService.find is not cached: ". */
export const TOO_LARGE =
  `its result has too many objects and values to be stored safely in a heap of ` +
  `${bytesText(HEAP_LIMIT)}. Cache it in smaller parts, or raise --max-old-space-size.`;

/**
 * Ends one walk over a value before the walk itself fills the heap. To copy, measure or serialize a
 * small object takes several times its size, so a result that fits the heap may still be too large.
 */
export class WalkLimit {
  private left = MAX_BYTES;

  /** Counts an object with this many properties and items, and throws if that is too many. */
  count(values: number): void {
    this.left -= BYTES_PER_OBJECT + values * BYTES_PER_VALUE;
    if (this.left < 0) throw new UnstorableValueError(TOO_LARGE);
  }

  /** Throws if there is no room for this many items. Call it before making a list of them. */
  expect(items: number): void {
    if (items * BYTES_PER_VALUE > this.left) this.count(items);
  }
}
