import type { Awaitable } from '../store.js';

const FEWEST_TICKS = 5;
const LONGEST_TICK = 100;

/** An operation that is under way. They form a ring, oldest first, which costs less than a `Set`. */
interface Pending {
  readonly dueAt: number;
  readonly fail: (cause: unknown) => void;
  previous: Pending;
  next: Pending | undefined;
}

/**
 * One timer for all the operations of a store. A deadline is counted in ticks that the event loop
 * really ran, so a pause of our own process costs one tick and is not blamed on the store.
 * The timer keeps the process alive while an operation is pending, and for one tick more at most.
 */
export class Deadlines {
  private readonly ring = { dueAt: Infinity } as Pending;
  private readonly ticks: number;
  private tick = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly timeout: number) {
    this.ticks = Math.max(FEWEST_TICKS, Math.ceil(timeout / LONGEST_TICK));
    this.ring.previous = this.ring.next = this.ring;
  }

  /** Calls `succeed` or `fail`, once, by the deadline. */
  race<T>(
    work: () => Awaitable<T>,
    succeed: (result: T) => void,
    fail: (cause: unknown) => void,
  ): void {
    const pending = this.begin(fail);
    const onError = (cause: unknown): void => {
      if (this.end(pending)) fail(cause);
    };
    try {
      Promise.resolve(work()).then((result) => {
        if (this.end(pending)) succeed(result);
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
    const pending = { dueAt: this.tick + this.ticks, fail, previous: ring.previous, next: ring };
    ring.previous.next = pending;
    ring.previous = pending;
    this.timer ??= setInterval(
      () => this.advance(),
      Math.min(this.timeout / FEWEST_TICKS, LONGEST_TICK),
    );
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
    for (let oldest = this.ring.next; oldest && oldest.dueAt < this.tick; oldest = this.ring.next) {
      this.end(oldest);
      oldest.fail(new Error(`no answer within ${this.timeout} ms`));
    }
    this.stopIfIdle();
  }
}
