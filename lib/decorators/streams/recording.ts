import { type Observable, type Observer, Subject, takeUntil } from 'rxjs';
import { ignore } from '../../core/awaitable.js';
import { Uncached } from '../../core/call.js';
import type { Meter } from '../../core/observing/meter.js';
import { handOut, hold, type Isolation } from '../../values/isolation.js';
import { sharingOf } from '../../values/sharing.js';

/** A source that emits more than this may never complete, and is not kept. */
const MOST_VALUES = 10_000;

export interface Follower extends Observer<unknown> {
  /** The next value is not for this follower. It goes on with a run of its own, after `seen` values. */
  detach(seen: number): void;
}

/** One subscription to a method's Observable, which passes its values on and keeps them. */
export class Recording {
  /** Its values once it completes, or `Uncached` as soon as it is clear that they will not be kept. */
  readonly result: Promise<unknown>;
  /** Set when `result` is decided, so that a synchronous source can be stored synchronously. */
  ending: { readonly failed: boolean; readonly value: unknown } | undefined;
  /** It goes on without followers, to refresh an entry. */
  pinned = false;
  private held: unknown[] = [];
  private readonly followers = new Set<Follower>();
  /** The follower whose own call started the source. A refresh in the background has none. */
  private owner: Follower | undefined;
  private readonly stop = new Subject<void>();
  private emitting = false;
  private emitted = 0;
  private resolve: (value: unknown) => void = ignore;
  private reject: (error: unknown) => void = ignore;

  constructor(
    private readonly isolation: Isolation,
    private readonly meter: Meter,
  ) {
    this.result = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.result.catch(ignore);
  }

  /** `isFaithful` is asked when the source completes. */
  start(source: Observable<unknown>, isFaithful: () => boolean): void {
    [this.owner] = this.followers;
    source.pipe(takeUntil(this.stop)).subscribe({
      next: (value) => this.emit(value),
      error: (error: unknown) => {
        this.end(true, error);
        for (const follower of [...this.followers]) follower.error(error);
      },
      complete: () => {
        if (!this.ending) this.end(false, isFaithful() ? this.held.map(handOut) : new Uncached([]));
        for (const follower of [...this.followers]) follower.complete();
      },
    });
  }

  /** Replays the values so far, and passes on those to come. Returns the way to leave. */
  follow(follower: Follower): () => void {
    if (this.ending) return ignore;
    this.followers.add(follower);
    for (const held of [...this.held]) follower.next(handOut(held));
    return () => {
      this.followers.delete(follower);
      // `firstValueFrom` leaves during a value, just before an HTTP call completes. That one is kept.
      if (this.emitting) void Promise.resolve().then(() => this.stopIfUnwanted());
      else this.stopIfUnwanted();
    };
  }

  private emit(value: unknown): void {
    if (this.stopIfUnwanted()) return;
    const { refusal, sharedType } = sharingOf(value, this.isolation);
    // A value that is not cached must not be frozen.
    const held = hold(value, refusal === undefined ? this.isolation : 'copy');
    if (sharedType !== undefined && this.followers.size > 1) this.meter.sharedObject(sharedType);
    if (refusal !== undefined) {
      this.meter.bypassed('result', refusal);
      for (const follower of [...this.followers]) {
        if (follower === this.owner) continue;
        this.followers.delete(follower);
        // A follower that has had no value yet gets a load of its own from the read path.
        if (this.emitted > 0) follower.detach(this.emitted);
      }
      this.giveUp();
    } else if (!this.ending && this.held.push(held) > MOST_VALUES) {
      this.meter.bypassed(
        'result',
        `its Observable emitted more than ${MOST_VALUES} values. Cache one that completes sooner.`,
      );
      this.giveUp();
    }
    this.emitted++;
    this.emitting = true;
    [...this.followers].forEach((follower, index) =>
      follower.next(index === 0 ? value : handOut(held)),
    );
    this.emitting = false;
  }

  private stopIfUnwanted(): boolean {
    if (this.followers.size > 0 || (this.pinned && !this.ending)) return false;
    this.end(false, Uncached.noAnswer([]));
    this.stop.next();
    return true;
  }

  private giveUp(): void {
    this.end(false, new Uncached([]));
  }

  private end(failed: boolean, value: unknown): void {
    if (this.ending) return;
    this.ending = { failed, value };
    this.held = [];
    if (failed) this.reject(value);
    // A load for the same key that completes in this tick is to be heard first.
    else if (Uncached.is(value)) void Promise.resolve().then(() => this.resolve(value));
    else this.resolve(value);
  }
}
