/** How much of the cache moves to the window when every key of the margin returns. */
const GROWTH = 0.15;
/** Less, since too large a window is only as bad as LRU, and too small a one is worse. */
const SHRINKAGE = 0.1;
/** How much faster the window grows while all the evidence is for it, as after a change of phase. */
const HASTE = 4;
/** About how many pieces of evidence make up the trend. */
const MEMORY = 16;
/** Neither side may vanish: it could never again show what it is worth. */
const SMALLEST_SHARE = 0.01;
const LARGEST_SHARE = 0.95;

/**
 * Sizes the window of W-TinyLFU by what the last few slots earn on each side, as ARC does for its
 * two lists (Megiddo and Modha, 2003). A miss on a key that the window lately lost is a hit that a
 * larger window would have had. A hit in the main area's tail is one that it would have cost.
 *
 * This learns from single requests, where climbing the hit ratio needs many times the cache's size
 * for each step, and mistakes a change of traffic for the effect of that step.
 */
export class WindowTuner {
  /** The window's part of the cache. */
  share = 0.2;
  /** How much of the recent evidence was for growth, from 0 to 1. */
  private trend = 0;
  /** The hashes of keys that the window lost. A newer one overwrites an older one at its place. */
  private ghosts: Int32Array;

  /** `margin`, a power of two, is how many slots are watched on each side. */
  constructor(margin: number) {
    this.ghosts = new Int32Array(margin);
  }

  get margin(): number {
    return this.ghosts.length;
  }

  doubleMargin(): void {
    this.ghosts = new Int32Array(this.margin * 2);
  }

  rejected(hash: number): void {
    this.ghosts[this.place(hash)] = hash | 1;
  }

  missed(hash: number): void {
    if (this.ghosts[this.place(hash)] !== (hash | 1)) return;
    this.ghosts[this.place(hash)] = 0;
    this.trend += (1 - this.trend) / MEMORY;
    const growth = GROWTH * (1 + HASTE * this.trend ** 4);
    this.share = Math.min(LARGEST_SHARE, this.share + growth / this.margin);
  }

  hitTail(tailSize: number): void {
    this.trend -= this.trend / MEMORY;
    this.share = Math.max(SMALLEST_SHARE, this.share - SHRINKAGE / tailSize);
  }

  /** The two lowest bits of a hash carry nothing. */
  private place(hash: number): number {
    return (hash >>> 2) & (this.margin - 1);
  }
}
