import { now } from '../../time/clock.js';

/**
 * A lower and an upper bound on how far a server's clock is ahead of ours. A script runs at some
 * time between its call and its reply, so a fast reply narrows the bounds, and a slow one leaves
 * them.
 */
export class ServerClock {
  private least?: number;
  private most = Infinity;

  observe(time: number, calledAt: number): void {
    const [least, most] = [time - now(), time - calledAt];
    this.least = Math.min(Math.max(this.least ?? least, least), most);
    this.most = Math.min(Math.max(this.most, least), most);
  }

  /** The least that the server's clock shows at a local time. Unknown before any reply. */
  earliest(localTime: number): number | undefined {
    return this.least === undefined ? undefined : localTime + this.least;
  }

  /** The most that the server's clock shows now. */
  latest(): number {
    return now() + this.most;
  }
}
