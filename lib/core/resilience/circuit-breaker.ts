import { now } from '../../time/clock.js';
import { messageOf } from '../errors.js';
import type { Monitor } from '../observing/monitor.js';

const FAILURES_TO_OPEN = 2;
const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 500;
/** A store that keeps failing in the same way is logged no more often than this. */
const WARNING_INTERVAL_MS = 60_000;

/**
 * A circuit breaker. While it is open no caller waits for the store; `recover` is tried in the
 * background, and closes the breaker by calling `close`.
 */
export class CircuitBreaker {
  /** Why the store is not used, while the breaker is open. */
  outage: { readonly cause: unknown } | undefined;
  private failures = 0;
  private retryDelay = FIRST_RETRY_MS;
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;
  private logged: { message: string; at: number; ended: boolean } | undefined;

  constructor(
    private readonly store: string,
    private readonly monitor: Monitor,
    private readonly recover: () => Promise<void>,
  ) {}

  succeeded(): void {
    this.failures = 0;
    this.retryDelay = FIRST_RETRY_MS;
    if (this.outage === undefined && this.logged?.ended === false) {
      this.logged.ended = true;
      this.monitor.log.log(`The cache store "${this.store}" works again.`);
    }
  }

  failed(cause: unknown): void {
    if (this.monitor.observed)
      this.monitor.emit({ type: 'store-error', store: this.store, error: cause });
    this.warn(cause);
    if (++this.failures >= FAILURES_TO_OPEN) this.open(cause);
  }

  open(cause: unknown): void {
    if (this.outage !== undefined) return;
    this.outage = { cause };
    this.monitor.emit({ type: 'store-down', store: this.store });
    this.retryLater();
  }

  close(): void {
    if (this.stopped || this.outage === undefined) return;
    this.outage = undefined;
    this.monitor.emit({ type: 'store-up', store: this.store });
  }

  /** Opens the breaker for good. */
  stop(): void {
    this.stopped = true;
    this.outage = { cause: new Error('the application has been closed') };
    clearTimeout(this.timer);
  }

  private retryLater(): void {
    if (this.stopped) return;
    this.timer = setTimeout(() => {
      this.recover().catch((cause: unknown) => {
        if (!this.stopped) this.outage = { cause };
        this.retryLater();
      });
    }, this.retryDelay).unref();
    this.retryDelay = Math.min(this.retryDelay * 2, MAX_RETRY_MS);
  }

  private warn(cause: unknown): void {
    const message = messageOf(cause).replace(/\.$/, '');
    const { logged } = this;
    if (this.stopped || logged?.ended === false) return;
    if (logged?.message === message && now() - logged.at < WARNING_INTERVAL_MS) return;
    this.logged = { message, at: now(), ended: false };
    this.monitor.log.warn(
      `The cache store "${this.store}" is unavailable: ${message}. ` +
        'Calls go to their methods until it is back.',
    );
  }
}
