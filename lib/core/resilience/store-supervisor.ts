import { type Awaitable, ignore } from '../../util/awaitable.js';
import { UnstorableValueError } from '../../values/unstorable.js';
import { CacheUnavailableError } from '../errors.js';
import type { Monitor } from '../observing/monitor.js';
import type { Store } from '../store.js';
import { Backlog, type FailedInvalidation } from './backlog.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { OperationTimer } from './operation-timer.js';

const DEFAULT_TIMEOUT = 500;

/** Runs the operations of a shared store, so that its outage is not the application's. */
export class StoreSupervisor {
  /** Set while an invalidation that nobody awaits is on its way. Reads wait for it. */
  private barrier: Promise<void> | undefined;
  private readonly timer: OperationTimer;
  private readonly breaker: CircuitBreaker;
  private readonly backlog: Backlog;

  constructor(
    private readonly name: string,
    private readonly store: Store,
    private readonly monitor: Monitor,
    /** With caching off, invalidations matter only to other processes, and so never reject. */
    private readonly enabled: boolean,
  ) {
    this.timer = new OperationTimer(store.timeout ?? DEFAULT_TIMEOUT);
    this.breaker = new CircuitBreaker(name, monitor, () => this.recover());
    this.backlog = new Backlog(store);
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
  run<T>(operation: string, work: () => Awaitable<T>, fallback?: () => T): Promise<T> {
    const { outage } = this.breaker;
    if (outage) {
      return fallback
        ? Promise.resolve(fallback())
        : Promise.reject(new CacheUnavailableError(this.name, outage.cause));
    }
    const { tracer } = this.monitor;
    if (tracer === undefined) return this.send(work, fallback);
    const traced = tracer.store(this.name, operation, () => this.send(work));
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
    try {
      await this.run(operation, work);
      await this.propagate();
    } catch (error) {
      if (!(error instanceof CacheUnavailableError)) throw error;
      this.backlog.add(invalidation);
      this.breaker.open(error.cause);
      if (this.enabled) throw error;
    }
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
    await this.barrier;
    this.breaker.stop();
    await this.applyBacklog().catch(() => {
      this.monitor.log.error(
        `The cache store "${this.name}" was unavailable when the application closed, so some ` +
          'invalidations never reached it. Their entries stay until they expire or are cleared.',
      );
    });
    await this.withinDeadline(() => this.store.close?.()).catch(ignore);
    this.timer.stopIfIdle();
  }

  private async recover(): Promise<void> {
    await this.withinDeadline(() => this.store.ping?.());
    await this.applyBacklog();
    // More invalidations may have failed meanwhile. In a process that keeps writing, waiting for an
    // empty backlog could take for ever. So we close the breaker now, and hold reads for the rest.
    if (!this.backlog.isEmpty) {
      this.holdReads(this.applyBacklog().catch((cause: unknown) => this.breaker.open(cause)));
    }
    this.breaker.close();
  }

  private applyBacklog(): Promise<void> {
    return this.backlog.apply((step) => this.withinDeadline(step));
  }

  /** Runs an operation that the breaker counts. Every hit comes this way, so it makes one promise. */
  private send<T>(work: () => Awaitable<T>, fallback?: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      const succeed = (result: T): void => {
        this.breaker.succeeded();
        resolve(result);
      };
      this.timer.race(work, succeed, (cause) => {
        const isOutage = !(cause instanceof UnstorableValueError);
        if (isOutage) this.breaker.failed(cause);
        if (isOutage && fallback) resolve(fallback());
        else reject(isOutage ? new CacheUnavailableError(this.name, cause) : cause);
      });
    });
  }

  private withinDeadline<T>(work: () => Awaitable<T>): Promise<T> {
    return new Promise((resolve, reject) => this.timer.race(work, resolve, reject));
  }
}
