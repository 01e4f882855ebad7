import { ignore } from '../util/awaitable.js';

/** The work that no caller waits for, such as refreshes. Tests wait for it with `cachesSettled`. */
export class BackgroundWork {
  private readonly running = new Set<Promise<unknown>>();

  /** The work has to report its own failure. */
  track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work.catch(ignore).then(() => this.running.delete(tracked));
    this.running.add(tracked);
  }

  async settled(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }
}
