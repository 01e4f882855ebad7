import { Observable, type Observer, type Operator, Subscriber, type Subscription } from 'rxjs';
import type { CacheEvent } from '../../core/observing/events.js';
import type { Monitor } from '../../core/observing/monitor.js';

/** The monitor's events, until it closes. */
export function eventStream(monitor: Monitor): Observable<CacheEvent> {
  const report = (error: unknown): void => monitor.listenerFailed(error);
  return new ForgivingObservable<CacheEvent>(report, (subscriber) =>
    monitor.listen(
      (event) => subscriber.next(event),
      () => subscriber.complete(),
    ),
  );
}

/**
 * RxJS turns an error in a subscriber into an uncaught exception, which would end the process for a
 * fault in a metrics hook. This one reports it instead, also behind `pipe`.
 */
/* eslint-disable @typescript-eslint/no-deprecated -- `pipe` keeps a subclass only through `lift`. */
class ForgivingObservable<T> extends Observable<T> {
  constructor(
    private readonly report: (error: unknown) => void,
    subscribe?: (subscriber: Subscriber<T>) => () => void,
  ) {
    super(subscribe);
  }

  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new ForgivingObservable<R>(this.report), { source: this, operator });
  }

  override subscribe(
    next?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    if (next instanceof Subscriber) return super.subscribe(next);
    const observer = typeof next === 'function' || !next ? { next, error, complete } : next;
    return super.subscribe({
      next: (value) => this.forgive(() => observer.next?.(value)),
      error: (cause) =>
        this.forgive(() => (observer.error ? observer.error(cause) : this.report(cause))),
      complete: () => this.forgive(() => observer.complete?.()),
    });
  }

  private forgive(work: () => unknown): void {
    try {
      const result = work();
      if (result instanceof Promise) result.catch(this.report);
    } catch (error) {
      this.report(error);
    }
  }
}
