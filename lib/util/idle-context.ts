import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout } from 'node:timers';

const IDLE_MS = 20;

/**
 * An `AsyncLocalStorage` that is switched off while nobody needs it. Before Node 24, one that is on
 * slows every promise of the process. Switching costs microseconds, so it waits for a quiet moment.
 */
export class IdleContext<T> extends AsyncLocalStorage<T> {
  private users = 0;
  private timer: NodeJS.Timeout | undefined;
  private wasUsed = false;

  /** The context stays on until there has been a `release` for each `retain`. */
  retain(): void {
    this.users++;
    this.wasUsed = true;
  }

  release(): void {
    if (--this.users === 0) this.timer ??= this.checkLater();
  }

  private checkLater(): NodeJS.Timeout {
    this.wasUsed = false;
    return setTimeout(() => {
      this.timer = this.users === 0 && this.wasUsed ? this.checkLater() : undefined;
      if (this.users === 0 && !this.timer) this.disable();
    }, IDLE_MS).unref();
  }
}
