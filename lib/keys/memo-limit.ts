const USUAL_KEYS = 16_384;
/** A remembered key takes up to a few hundred bytes, which no budget counts. */
const MOST_KEYS = 131_072;
/** A full memo is emptied only after this many times its size did not fit, so a flood stays cheap. */
const PATIENCE = 8;

let capacity = USUAL_KEYS;

/** Lets the memos of keys grow for a cache in memory whose `max` is this high. */
export function expectKeys(max: number): void {
  if (max > USUAL_KEYS) capacity = Math.max(capacity, Math.min(USUAL_KEYS + max, MOST_KEYS));
}

/** Bounds one memo of recent keys. */
export class MemoLimit {
  /** How many new keys have come since the memo was empty. */
  private offered = 0;

  constructor(private readonly empty: () => void) {}

  /** Whether there is room to remember one more key. */
  admits(): boolean {
    if (++this.offered <= capacity) return true;
    if (this.offered > (1 + PATIENCE) * capacity) this.reset();
    return false;
  }

  reset(): void {
    this.offered = 0;
    this.empty();
  }
}
