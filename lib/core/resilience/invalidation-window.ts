/** The most keys and tags whose invalidations are on their way to one store at a time. */
export const WINDOW_SIZE = 1000;

interface Waiting {
  readonly size: number;
  readonly start: () => void;
  next: Waiting | undefined;
}

/**
 * Passes a burst of invalidations to a store in order, a part at a time. Sent all at once, the burst
 * would hold up the reads behind it. They would time out, and a healthy store would be taken for down.
 */
export class InvalidationWindow {
  private underway = 0;
  private waiting = 0;
  private first: Waiting | undefined;
  private last: Waiting | undefined;
  private onIdle: (() => void) | undefined;

  /** How many keys and tags are on their way, or wait for their turn. */
  get size(): number {
    return this.underway + this.waiting;
  }

  /** Runs `send`, at once if there is room. `size` is its number of keys and tags. */
  async run(size: number, send: () => Promise<void>): Promise<void> {
    if (this.first === undefined && this.underway < WINDOW_SIZE) this.underway += size;
    else await this.turn(size);
    try {
      await send();
    } finally {
      this.underway -= size;
      this.advance();
    }
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = resolve;
      this.advance();
    });
  }

  private turn(size: number): Promise<void> {
    return new Promise((start) => {
      const waiting: Waiting = { size, start, next: undefined };
      if (this.last) this.last.next = waiting;
      else this.first = waiting;
      this.last = waiting;
      this.waiting += size;
    });
  }

  private advance(): void {
    while (this.first && this.underway < WINDOW_SIZE) {
      const { size, start, next } = this.first;
      this.waiting -= size;
      this.underway += size;
      this.first = next;
      start();
    }
    if (this.first === undefined) this.last = undefined;
    if (this.size === 0) this.onIdle?.();
  }
}
