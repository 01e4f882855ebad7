import { mix } from './hash.js';

const ROWS = 4;
const HIGHEST_COUNT = 15;
/** Counts are halved after this many uses per entry, so that old popularity fades. */
const USES_PER_ENTRY = 20;

/**
 * Estimates how often a key was used lately, also after its entry has gone: a count-min sketch of
 * 4-bit counters, 16 for each entry. The four counters of a key lie within 32 bytes.
 */
export class Sketch {
  private readonly words: Int32Array;
  private uses = 0;

  /** `capacity` is a power of two, from 4 up. */
  constructor(readonly capacity: number) {
    this.words = new Int32Array(capacity * 2);
  }

  frequency(hash: number): number {
    const block = (hash << 1) & (this.words.length - 8);
    let lowest = HIGHEST_COUNT;
    // Four bits pick a counter in each row: one for the word, three for the place in it.
    for (let row = 0, bits = mix(hash); row < ROWS; row++, bits >>= 4) {
      const word = this.words[block + row * 2 + (bits & 1)];
      lowest = Math.min(lowest, (word >>> ((bits & 14) << 1)) & HIGHEST_COUNT);
    }
    return lowest;
  }

  /**
   * Only the lowest of the key's counters rise. The higher ones are inflated by other keys already.
   */
  increment(hash: number): void {
    const lowest = this.frequency(hash);
    if (lowest === HIGHEST_COUNT) return;
    const block = (hash << 1) & (this.words.length - 8);
    for (let row = 0, bits = mix(hash); row < ROWS; row++, bits >>= 4) {
      const index = block + row * 2 + (bits & 1);
      const shift = (bits & 14) << 1;
      if (((this.words[index] >>> shift) & HIGHEST_COUNT) === lowest)
        this.words[index] += 1 << shift;
    }
    if (++this.uses >= this.capacity * USES_PER_ENTRY) this.halve();
  }

  private halve(): void {
    const { words } = this;
    for (let i = 0; i < words.length; i++) words[i] = (words[i] >>> 1) & 0x77777777;
    this.uses /= 2;
  }
}
