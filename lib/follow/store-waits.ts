import { performance } from 'node:perf_hooks';
import { now } from '../time/clock.js';
import type { Pool } from './driver.js';

const TICK_MS = 5;
/** An answer is quick if this process was idle for less than a tick, and busy for fewer ticks than this. */
const QUICK_TICKS = 6;
/**
 * The store is slow once writes have waited for this many ticks with no quick answer. As in CoDel, we
 * judge by the quickest answer, so that a short pause of the store or of the machine does not count.
 */
const SLOW_TICKS = 30;
/** A pool is starved if a caller has waited this long for a connection. */
const STARVED_MS = 250;
/** After that, writes do not wait for this long. */
const REST_MS = 1000;

export const STARVED_WARNING =
  'A cache store is so slow that queries were waiting for the connections which writes hold while they ' +
  'wait for it. As long as that lasts, writes do not wait, so another process may give an old row for ' +
  "as long as the store takes to answer. Check the store's latency, or give the pool more connections.";

/**
 * The connections of one pool that are held back for a mark or an invalidation. The cache must not cause
 * an outage, so if a slow store starves the pool, they stop waiting. The store still gets the work, and
 * this process keeps the entries out of use until it has answered.
 */
export class StoreWaits {
  private readonly waits = new Set<() => void>();
  /** Time is counted in ticks, so that a process that is blocked does not hold that against the store. */
  private ticks = 0;
  private quickAt = 0;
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
    const [ticks, idle] = [this.ticks, idleMs()];
    return new Promise((resolve) => {
      const end = (): void => {
        this.waits.delete(resolve);
        const isSlow = idleMs() - idle >= TICK_MS || this.ticks - ticks >= QUICK_TICKS;
        if (!isSlow) this.quickAt = this.ticks;
        resolve();
      };
      this.waits.add(resolve);
      work.then(end, end);
    });
  }

  private tick(): void {
    if (this.waits.size === 0) {
      clearInterval(this.timer);
      this.timer = undefined;
      return;
    }
    const isSlow = ++this.ticks - this.quickAt >= SLOW_TICKS;
    if (!this.pool.hasWaiterFor(STARVED_MS) || !isSlow) return;
    this.restUntil = now() + REST_MS;
    this.onStarved();
    for (const resolve of this.waits) resolve();
    this.waits.clear();
  }
}

/** How long the event loop has had nothing to do. */
function idleMs(): number {
  return performance.nodeTiming.idleTime;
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
