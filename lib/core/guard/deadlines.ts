import { LONGEST_TIMEOUT } from '../../time/clock.js';

const TICKS = 5;

interface Pending {
  ticks: number;
  readonly expire: () => void;
}

/**
 * One timer for all the operations of a store. A deadline is counted in ticks that the event loop
 * really ran, so a pause of our own process costs one tick and is not blamed on the store.
 * The timer also keeps the process alive while an operation is pending, and only then.
 */
export class Deadlines {
  private readonly pending = new Set<Pending>();
  private timer: NodeJS.Timeout | undefined;

  constructor(readonly timeout: number) {}

  /** Returns the token for `end`. */
  begin(expire: () => void): Pending {
    const operation = { ticks: 0, expire };
    this.pending.add(operation);
    this.timer ??= setInterval(() => this.tick(), Math.min(this.timeout / TICKS, LONGEST_TIMEOUT));
    if (this.pending.size === 1) this.timer.ref();
    return operation;
  }

  /** Tells whether the operation was still within its deadline. */
  end(operation: Pending): boolean {
    const inTime = this.pending.delete(operation);
    if (this.pending.size === 0) this.timer?.unref();
    return inTime;
  }

  private tick(): void {
    for (const operation of this.pending) {
      if (++operation.ticks <= TICKS) continue;
      this.pending.delete(operation);
      operation.expire();
    }
    if (this.pending.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
