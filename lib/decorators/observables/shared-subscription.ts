import { type Observable, type Observer, Subject, takeUntil } from 'rxjs';
import { type LoadOutcome, type Target, Uncached } from '../../core/call.js';
import type { Reporter } from '../../core/observing/reporter.js';
import { ignore } from '../../util/awaitable.js';
import { fromStored, toStored } from '../../values/isolation.js';
import { sharingOf } from '../../values/sharing.js';

/** A source that emits more than this may never complete, and is not stored. */
const MAX_VALUES = 10_000;

export interface Listener extends Observer<unknown> {
  /** The next value is not for this listener. It goes on with a run of its own, after `seen` values. */
  detach(seen: number): void;
}

/** One subscription to a method's Observable. It passes each value on to its listeners, and keeps it. */
export class SharedSubscription {
  /** The values once the source completes, or `Uncached` as soon as they cannot be stored. */
  readonly result: Promise<unknown>;
  /** The same as `result`, at once, so that a synchronous source can be stored synchronously. */
  outcome: LoadOutcome | undefined;
  /** It goes on without listeners, to refresh an entry. */
  runsUnobserved = false;
  private stored: unknown[] = [];
  private readonly listeners = new Set<Listener>();
  /** The listener whose own call started the source. A refresh in the background has none. */
  private owner: Listener | undefined;
  private readonly stop = new Subject<void>();
  private isEmitting = false;
  private emitted = 0;
  private resolve: (value: unknown) => void = ignore;
  private reject: (error: unknown) => void = ignore;

  constructor(
    private readonly target: Target,
    private readonly reporter: Reporter,
    /** Whether the load has turned out to be for its own caller only, whatever its values are. */
    private readonly isForOneCaller: () => boolean,
  ) {
    this.result = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.result.catch(ignore);
  }

  get hasEmitted(): boolean {
    return this.emitted > 0;
  }

  /** `mayStore` is asked when the source completes. */
  start(source: Observable<unknown>, mayStore: () => boolean): void {
    [this.owner] = this.listeners;
    source.pipe(takeUntil(this.stop)).subscribe({
      next: (value) => this.emit(value),
      error: (error: unknown) => {
        this.end(true, error);
        for (const listener of [...this.listeners]) listener.error(error);
      },
      complete: () => {
        if (!this.outcome)
          this.end(false, mayStore() ? this.stored.map(fromStored) : new Uncached([]));
        for (const listener of [...this.listeners]) listener.complete();
      },
    });
  }

  /** Replays the values so far, and passes on those to come. Returns the way to leave. */
  listen(listener: Listener): () => void {
    if (this.outcome) return ignore;
    this.listeners.add(listener);
    for (const stored of [...this.stored]) listener.next(fromStored(stored));
    return () => {
      this.listeners.delete(listener);
      // `firstValueFrom` leaves while it gets its value, and an HTTP call completes right after that
      // value. Waiting a tick before we unsubscribe lets such a call be stored.
      if (this.isEmitting) void Promise.resolve().then(() => this.stopIfUnwanted());
      else this.stopIfUnwanted();
    };
  }

  private emit(value: unknown): void {
    if (this.stopIfUnwanted()) return;
    const { isolation } = this.target.options;
    const { refusal, sharedType } = sharingOf(value, isolation);
    // A value that is not cached must not be frozen.
    const stored = toStored(value, refusal === undefined ? isolation : 'copy');
    if (this.listeners.size > 1) this.reporter.sharedObject(sharedType);
    if (refusal !== undefined || this.isForOneCaller()) {
      if (refusal !== undefined) this.reporter.notStored(this.target, 'result', refusal);
      for (const listener of [...this.listeners]) {
        if (listener === this.owner) continue;
        this.listeners.delete(listener);
        // A listener that has had no value yet gets a load of its own from the read path.
        if (this.emitted > 0) listener.detach(this.emitted);
      }
      this.end(false, new Uncached([]));
    } else if (!this.outcome && this.stored.push(stored) > MAX_VALUES) {
      this.reporter.notStored(
        this.target,
        'result',
        `its Observable emitted more than ${MAX_VALUES} values. Cache one that completes sooner.`,
      );
      this.end(false, new Uncached([]));
    }
    this.emitted++;
    this.isEmitting = true;
    [...this.listeners].forEach((listener, index) =>
      listener.next(index === 0 ? value : fromStored(stored)),
    );
    this.isEmitting = false;
  }

  private stopIfUnwanted(): boolean {
    if (this.listeners.size > 0 || (this.runsUnobserved && !this.outcome)) return false;
    this.end(false, Uncached.keepingOldEntry([]));
    this.stop.next();
    return true;
  }

  private end(failed: boolean, value: unknown): void {
    if (this.outcome) return;
    this.outcome = { failed, value };
    this.stored = [];
    if (failed) this.reject(value);
    // Another load of the key may complete in this same tick. The delay lets that one be stored.
    else if (Uncached.is(value)) void Promise.resolve().then(() => this.resolve(value));
    else this.resolve(value);
  }
}
