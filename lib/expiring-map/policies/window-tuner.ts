/**
 * The share of the cache that the window gains if every key that it lately lost is asked for again.
 */
const GROW_STEP = 0.15;
/**
 * The window shrinks more slowly. One that is too large is only as bad as LRU; too small is worse.
 */
const SHRINK_STEP = 0.1;
/**
 * How much faster the window grows while all the evidence is for growth, as when traffic changes.
 */
const SPEED_UP = 4;
/** About how many pieces of evidence make up the trend. */
const TREND_LENGTH = 16;
/**
 * Neither the window nor the main area may shrink to nothing, or it could never get a hit again.
 */
const MIN_SHARE = 0.01;
const MAX_SHARE = 0.95;

/**
 * Sizes the window of W-TinyLFU, as ARC sizes its two lists (Megiddo and Modha, 2003). A miss on a
 * key that the window lately evicted is a hit that a larger window would have had, so the window
 * grows. A hit in the main area's tail is one that a larger window would have lost, so the window
 * shrinks.
 *
 * This learns from single requests. Hill climbing on the hit ratio needs many times the cache's
 * size in requests for each step, and mistakes a change of traffic for the effect of that step.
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
    this.trend += (1 - this.trend) / TREND_LENGTH;
    const growth = GROW_STEP * (1 + SPEED_UP * this.trend ** 4);
    this.share = Math.min(MAX_SHARE, this.share + growth / this.margin);
  }

  hitTail(tailSize: number): void {
    this.trend -= this.trend / TREND_LENGTH;
    this.share = Math.max(MIN_SHARE, this.share - SHRINK_STEP / tailSize);
  }

  /** The two lowest bits of a hash are used for the entry's segment. */
  private place(hash: number): number {
    return (hash >>> 2) & (this.margin - 1);
  }
}
