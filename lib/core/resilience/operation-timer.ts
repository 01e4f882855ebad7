import type { Awaitable } from '../../util/awaitable.js';

const MIN_TICKS = 5;
const MAX_TICK_MS = 100;

/**
 * An operation that is under way. They form a linked ring, oldest first, which is cheaper than a
 * `Set`.
 */
interface Pending {
  /** The tick in which it began. */
  readonly begunAt: number;
  readonly fail: (cause: unknown) => void;
  previous: Pending;
  next: Pending | undefined;
}

/**
 * Times out the operations of one store, with one timer for all of them. It counts ticks of that
 * timer and not time. So if our own process is blocked for seconds, that counts as one tick, and
 * the store is not blamed. The timer keeps the process alive while an operation is pending.
 */
export class OperationTimer {
  private readonly ring = { begunAt: Infinity } as Pending;
  private readonly ticks: number;
  private readonly tickMs: number;
  private tick = 0;
  /** The last tick in which the oldest operation was answered. */
  private progressAt = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly timeout: number,
    /** Whether an operation's time starts anew whenever the store answers the oldest one before it. */
    private readonly waitsInLine = false,
  ) {
    this.tickMs = Math.min(timeout / MIN_TICKS, MAX_TICK_MS);
    this.ticks = Math.max(MIN_TICKS, Math.ceil(timeout / MAX_TICK_MS));
    this.ring.previous = this.ring.next = this.ring;
  }

  /**
   * Calls `succeed` or `fail`, once, by the deadline. `delay` is the length of the whole ticks that
   * the operation took, so it is zero for a fast one.
   */
  race<T>(
    work: () => Awaitable<T>,
    succeed: (result: T, delay: number) => void,
    fail: (cause: unknown) => void,
  ): void {
    const pending = this.begin(fail);
    const onError = (cause: unknown): void => {
      if (this.end(pending)) fail(cause);
    };
    try {
      Promise.resolve(work()).then((result) => {
        if (this.waitsInLine && pending === this.ring.next) this.progressAt = this.tick;
        if (this.end(pending))
          succeed(result, Math.max(this.tick - pending.begunAt - 1, 0) * this.tickMs);
      }, onError);
    } catch (cause) {
      onError(cause);
    }
  }

  stopIfIdle(): void {
    if (this.ring.next !== this.ring) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private begin(fail: (cause: unknown) => void): Pending {
    const { ring } = this;
    const pending = { begunAt: this.tick, fail, previous: ring.previous, next: ring };
    ring.previous.next = pending;
    ring.previous = pending;
    this.timer ??= setInterval(() => this.advance(), this.tickMs);
    return pending;
  }

  /** Tells whether the operation was still within its deadline. */
  private end(pending: Pending): boolean {
    const { previous, next } = pending;
    if (next === undefined) return false;
    previous.next = next;
    next.previous = previous;
    pending.next = undefined;
    return true;
  }

  private advance(): void {
    this.tick++;
    for (let oldest = this.ring.next; oldest; oldest = this.ring.next) {
      if (this.tick <= Math.max(oldest.begunAt, this.progressAt) + this.ticks) break;
      this.end(oldest);
      oldest.fail(new Error(`no answer within ${this.timeout} ms`));
    }
    this.stopIfIdle();
  }
}
