import { now } from '../../time/clock.js';
import type { Dependencies } from '../dependencies.js';
import type { Follower } from './follower.js';

const CHECK_INTERVAL_MS = 25;

/** Calls that wait for loads. */
export interface Waiting {
  /** The loads that they wait for: `undefined` for one in another process, and none once they are done. */
  awaitedLoads(): readonly (Dependencies | undefined)[];
  /** Lets the next call load without waiting, and tells whether there was one. */
  releaseOne(): boolean;
}

/**
 * Breaks a deadlock that an application without a cache does not have:
 * 1. Transactions take every connection of the pool.
 * 2. A call outside them starts a load, which queues for a connection.
 * 3. The transactions make the same call, and wait for that load, although each could use its own
 *    connection.
 * We cannot tell which of the waiters are inside a transaction. So while the load seems blocked, we
 * release one, then two, then four.
 */
export class DeadlockWatch {
  private timer: NodeJS.Timeout | undefined;
  private readonly times = { first: 0, last: 0 };
  private batch = 1;

  constructor(
    private readonly follower: Follower,
    private readonly waiting: Waiting,
  ) {}

  /** Called when a call begins to wait while a transaction is open. */
  noteWaiter(): void {
    this.times.last = now();
    if (this.timer) return;
    this.times.first = this.times.last;
    this.batch = 1;
    this.timer = setInterval(() => this.check(), CHECK_INTERVAL_MS).unref();
  }

  private check(): void {
    const { follower, waiting } = this;
    const loads = waiting.awaitedLoads();
    if (loads.length === 0 || !follower.hasOpenTransactions) {
      clearInterval(this.timer);
      this.timer = undefined;
    } else if (loads.some((load) => follower.mayBeBlocked(load, this.times))) {
      for (let left = this.batch; left > 0 && waiting.releaseOne();) left--;
      this.batch *= 2;
    } else {
      this.batch = 1;
    }
  }
}
