import { now } from '../time/clock.js';
import type { Pool } from './driver.js';

const TICK_MS = 5;
/** The store is slow if the waits that are under way add up to this. */
const SLOW_MS = 50;
/** A pool is starved if a caller has waited this long for a connection. */
const STARVED_MS = 250;
/** After that, writes do not wait for this long. */
const REST_MS = 1000;

export const STARVED_WARNING =
  'A cache store is so slow that queries were waiting for the connections which writes hold while they ' +
  'wait for it. As long as that lasts, writes do not wait, so another process may give an old row for ' +
  "as long as the store takes to answer. Check the store's latency, or give the pool more connections.";

interface Wait {
  /** Counted in ticks, so that time in which this process was blocked is not held against the store. */
  ticks: number;
  readonly end: () => void;
}

/**
 * The connections of one pool that are held back for a mark or an invalidation. The cache must not cause
 * an outage, so if a slow store starves the pool, they stop waiting. The store still gets the work, and
 * this process keeps the entries out of use until it has answered.
 */
export class StoreWaits {
  private readonly waits = new Set<Wait>();
  private timer: NodeJS.Timeout | undefined;
  private restUntil = -Infinity;

  constructor(
    private readonly pool: Pool,
    private readonly onStarved: () => void,
  ) {}

  /** Resolves when the work has ended, or earlier if the pool needs the connection. */
  wait(work: Promise<void>): Promise<void> | undefined {
    if (now() < this.restUntil) return undefined;
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();
    return new Promise((resolve) => {
      const end = (): void => {
        this.waits.delete(wait);
        resolve();
      };
      const wait = { ticks: -1, end };
      this.waits.add(wait);
      work.then(end, end);
    });
  }

  private tick(): void {
    if (this.waits.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    let waited = 0;
    for (const wait of this.waits) waited += ++wait.ticks * TICK_MS;
    if (!this.pool.hasWaiterFor(STARVED_MS) || waited < SLOW_MS) return;
    this.restUntil = now() + REST_MS;
    this.onStarved();
    for (const { end } of this.waits) end();
  }
}

/** Looks at the connections of a pool whose queue we cannot see, such as Knex's or Sequelize's. */
export class UnseenPool implements Pool {
  readonly connections = new Set<{ readonly isIdle: boolean }>();
  private busySince = Infinity;
  private askedAt = -Infinity;

  /** If no connection has been idle for so long, callers are probably waiting. A lone one is no pool. */
  hasWaiterFor(ms: number): boolean {
    const time = now();
    const isBusy = this.connections.size > 1 && ![...this.connections].some((one) => one.isIdle);
    if (!isBusy || time - this.askedAt > ms + REST_MS) this.busySince = Infinity;
    if (isBusy) this.busySince = Math.min(this.busySince, time);
    this.askedAt = time;
    return time - this.busySince >= ms;
  }
}
