import { waitAtMost } from '../../time/timeout.js';
import { type Awaitable, ignore } from '../../util/awaitable.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import { CacheUnavailableError } from '../errors.js';
import type { Monitor } from '../observing/monitor.js';
import type { Store } from '../store.js';
import {
  Backlog,
  BACKLOG_CAPACITY,
  type FailedInvalidation,
  type Invalidatable,
} from './backlog.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { InvalidationWindow, WINDOW_SIZE } from './invalidation-window.js';
import { OperationTimer } from './operation-timer.js';
import { Slowness } from './slowness.js';

const DEFAULT_TIMEOUT = 500;
/** How long closing waits for invalidations. Docker kills a process 10 s after asking it to stop. */
const CLOSE_WAIT_MS = 5000;

/** Runs the operations of a shared store, so that its outage is not the application's. */
export class StoreSupervisor {
  /** Set while an invalidation that nobody awaits is on its way. Reads wait for it. */
  private barrier: Promise<void> | undefined;
  private isClosed = false;
  private readonly timer: OperationTimer;
  /** A read that is late can go to its method, but an invalidation has to wait for its turn. */
  private readonly invalidationTimer: OperationTimer;
  private readonly window = new InvalidationWindow();
  private readonly slowness: Slowness;
  private readonly breaker: CircuitBreaker;
  private readonly backlog: Backlog;

  constructor(
    private readonly name: string,
    private readonly store: Store,
    private readonly monitor: Monitor,
    /** With caching off, invalidations matter only to other processes, and so never reject. */
    private readonly enabled: boolean,
    /** Where the invalidations that failed are sent again. */
    replayed: Invalidatable,
  ) {
    const timeout = store.timeout ?? DEFAULT_TIMEOUT;
    this.timer = new OperationTimer(timeout);
    this.invalidationTimer = new OperationTimer(timeout, true);
    this.slowness = new Slowness(name, monitor);
    this.breaker = new CircuitBreaker(name, monitor, () => this.recover());
    this.backlog = new Backlog(replayed, () =>
      monitor.log.warn(
        `More than ${BACKLOG_CAPACITY} invalidations have failed to reach the cache store "${name}". ` +
          'The whole store will be cleared in their place when it is back, so expect misses then.',
      ),
    );
  }

  /** What is wrong although the store works. */
  get warnings(): readonly string[] {
    const { warning } = this.slowness;
    return warning === undefined ? [] : [warning];
  }

  /** Whether the store has had every invalidation that this process made. */
  get isCurrent(): boolean {
    return this.breaker.outage === undefined && this.barrier === undefined;
  }

  holdReads(until: Promise<unknown>): void {
    const barrier = Promise.allSettled([this.barrier, until]).then(() => {
      if (this.barrier === barrier) this.barrier = undefined;
    });
    this.barrier = barrier;
  }

  /** As `run`, for an operation that must see this process's earlier invalidations. */
  runAfterInvalidations<T>(
    operation: string,
    work: () => Awaitable<T>,
    fallback?: () => T,
  ): Promise<T> {
    const { barrier } = this;
    if (barrier === undefined) return this.run(operation, work, fallback);
    return barrier.then(() => this.run(operation, work, fallback));
  }

  /**
   * When the store fails, is late or is known to be down, it resolves to what `fallback` returns, or
   * without one rejects with `CacheUnavailableError`.
   */
  run<T>(
    operation: string,
    work: () => Awaitable<T>,
    fallback?: () => T,
    timer = this.timer,
  ): Promise<T> {
    const { outage } = this.breaker;
    if (outage) {
      return fallback
        ? Promise.resolve(fallback())
        : Promise.reject(new CacheUnavailableError(this.name, outage.cause));
    }
    const { tracer } = this.monitor;
    if (tracer === undefined) return this.send(timer, work, fallback);
    const traced = tracer.store(this.name, operation, () => this.send(timer, work));
    return traced.catch((error: unknown) => {
      if (fallback && error instanceof CacheUnavailableError) return fallback();
      throw error;
    });
  }

  /** As `run`. If it fails, nothing is read from the store until `invalidation` has been applied. */
  async invalidate(
    operation: string,
    invalidation: FailedInvalidation,
    work: () => Awaitable<void>,
  ): Promise<void> {
    const keep = (error: unknown): never => {
      if (error instanceof CacheUnavailableError) {
        this.backlog.add(invalidation);
        this.breaker.open(error.cause);
      }
      throw error;
    };
    const size =
      typeof invalidation === 'object' && 'tags' in invalidation ? invalidation.tags.length : 1;
    try {
      await this.window.run(size, () =>
        this.run(operation, work, undefined, this.invalidationTimer).catch(keep),
      );
      await this.propagate().catch(keep);
    } catch (error) {
      if (this.enabled || !(error instanceof CacheUnavailableError)) throw error;
    }
  }

  /** A mark that fails is not sent again, since the write that it was for has gone on by then. */
  async mark(work: () => Awaitable<void>): Promise<void> {
    await this.run('mark', work, undefined, this.invalidationTimer);
    await this.propagate();
  }

  async propagate(): Promise<void> {
    try {
      await this.store.propagate?.();
    } catch (cause) {
      this.breaker.failed(cause);
      throw new CacheUnavailableError(this.name, cause);
    }
  }

  async ping(): Promise<void> {
    await this.run('ping', () => this.store.ping?.());
  }

  /** Reports at start-up a store that cannot be used, before any call has to wait for it. */
  start(): void {
    this.ping().catch((error: unknown) => this.breaker.open((error as Error).cause));
  }

  async close(): Promise<void> {
    await waitAtMost(Math.max(CLOSE_WAIT_MS, this.store.timeout ?? 0), this.finishInvalidations());
    this.breaker.stop();
    this.isClosed = true;
    const lost = this.window.size + this.backlog.size;
    if (lost > 0) {
      this.monitor.log.error(
        `The cache store "${this.name}" was unavailable or too slow when the application closed, so ` +
          `some invalidations never reached it (${lost} unconfirmed). Their entries stay until they ` +
          'expire or are cleared.',
      );
    }
    await this.withinDeadline(() => this.store.close?.()).catch(ignore);
    this.timer.stopIfIdle();
    this.invalidationTimer.stopIfIdle();
  }

  private async finishInvalidations(): Promise<void> {
    await this.barrier;
    await this.window.idle();
    this.breaker.stop();
    await this.applyBacklog();
  }

  private async recover(): Promise<void> {
    await this.withinDeadline(() => this.store.ping?.());
    await this.applyBacklog();
    // More invalidations may have failed meanwhile. In a process that keeps writing, waiting for an
    // empty backlog could take for ever. So we close the breaker now, and hold reads for the rest.
    if (this.backlog.size > 0) {
      this.holdReads(this.applyBacklog().catch((cause: unknown) => this.breaker.open(cause)));
    }
    this.breaker.close();
  }

  private applyBacklog(): Promise<void> {
    return this.backlog.apply((step) =>
      this.isClosed
        ? Promise.reject(new Error('the application has been closed'))
        : this.withinDeadline(step, this.invalidationTimer),
    );
  }

  /** Runs an operation that the breaker counts. Every hit comes this way, so it makes one promise. */
  private send<T>(timer: OperationTimer, work: () => Awaitable<T>, fallback?: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      const succeed = (result: T, delay: number): void => {
        this.breaker.succeeded();
        if (timer === this.timer) this.slowness.answered(delay);
        resolve(result);
      };
      timer.race(work, succeed, (cause) => {
        const isOutage = !(cause instanceof UnstorableValueError);
        // A read may be late only because of our own burst. If the store is down, the burst fails too.
        const isBehindBurst = timer === this.timer && this.window.size >= WINDOW_SIZE;
        if (isOutage && !isBehindBurst) this.breaker.failed(cause);
        if (isOutage && fallback) resolve(fallback());
        else reject(isOutage ? new CacheUnavailableError(this.name, cause) : cause);
      });
    });
  }

  private withinDeadline<T>(work: () => Awaitable<T>, timer = this.timer): Promise<T> {
    return new Promise((resolve, reject) => timer.race(work, resolve, reject));
  }
}
