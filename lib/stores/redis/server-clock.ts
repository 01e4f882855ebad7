import { now } from '../../time/clock.js';

/**
 * Bounds on a server's clock, relative to this process's monotonic one. A script ran at some time
 * between its call and its reply, so each reply narrows them, and a slow reply never widens them.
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
