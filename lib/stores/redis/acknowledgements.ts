import type { Bucket } from './bucket.js';
import type { Integer } from './connection/connection.js';
import { atMost, sleep } from './timing.js';

/**
 * What an invalidation leaves to wait for: the line of the log that the members must reach, the
 * milliseconds until their heartbeats lapse, and the same for members of a record that was lost.
 */
export type Debt = readonly [line: Integer, known: Integer, unknown: Integer];

interface Waiter {
  readonly epoch: number;
  readonly line: number;
  readonly resolve: () => void;
}

/** The pause between polls starts at nothing, and grows by a millisecond after each so many. */
const POLLS_PER_STEP = 6;
const LONGEST_PAUSE = 20;

/** Waits for the members of one bucket, with one poll at a time for all who wait. */
export class Acknowledgements {
  private readonly waiters = new Set<Waiter>();
  private polling = false;
  private polls = 0;

  constructor(
    private readonly bucket: Bucket,
    private readonly process: string,
  ) {}

  /**
   * A heartbeat from after the invalidation is answered with it, so only those from before need
   * waiting for. That bounds the wait, whatever becomes of the members or of Redis.
   * It returns nothing if there is nothing to wait for.
   */
  settle(epoch: number, debt: Debt): Promise<unknown> | undefined {
    const [line, known, unknown] = debt.map(Number);
    if (known + unknown === 0) return undefined;
    return Promise.all([
      known > 0 && this.reach(epoch, line, known),
      unknown > 0 && sleep(unknown),
    ]);
  }

  private async reach(epoch: number, line: number, limit: number): Promise<void> {
    let waiter!: Waiter;
    const reached = new Promise<void>((resolve) => (waiter = { epoch, line, resolve }));
    this.waiters.add(waiter);
    this.polls = 0;
    if (!this.polling) void this.poll();
    await atMost(limit, reached);
    this.waiters.delete(waiter);
  }

  private async poll(): Promise<void> {
    this.polling = true;
    while (this.waiters.size > 0) {
      const pause = Math.min(Math.floor(this.polls++ / POLLS_PER_STEP), LONGEST_PAUSE);
      if (pause > 0) await sleep(pause);
      await this.releaseAcknowledged().catch(() => sleep(LONGEST_PAUSE));
    }
    this.polling = false;
  }

  private async releaseAcknowledged(): Promise<void> {
    const { process } = this;
    const { epoch, results } = await this.bucket.run<[Integer]>('acknowledged', { process });
    for (const waiter of this.waiters) {
      if (waiter.epoch !== epoch || waiter.line > Number(results[0])) continue;
      this.waiters.delete(waiter);
      waiter.resolve();
    }
  }
}
