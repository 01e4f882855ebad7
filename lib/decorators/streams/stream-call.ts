import { AsyncResource } from 'node:async_hooks';
import { defer, from, isObservable, type Observable, of, skip, type Subscriber } from 'rxjs';
import { isThenable } from '../../core/awaitable.js';
import { type Call, type Target, Uncached } from '../../core/call.js';
import type { Position } from '../../core/store.js';
import type { Invocation } from '../cached/invocation.js';
import { Recording } from './recording.js';

/** For a first call: what the method has returned already, and where the store stood before. */
export interface Started {
  readonly result: unknown;
  readonly target: Target;
  readonly since: Position | undefined;
}

/**
 * One subscription to a cached Observable, for the read path. The subscriber stays with whichever
 * speaks first: a recording that it follows, or the read path's answer.
 */
export class StreamCall implements Call {
  readonly since: Position | undefined;
  private recording: Recording | undefined;
  private speaker: Recording | 'answer' | undefined;
  /** With `cascade`: tells the load that subscribed that it now knows what the values came from. */
  private vouch: (() => void) | undefined;
  /** The subscriber hears in its own async context, not in that of whoever started the source. */
  private readonly scope = new AsyncResource('CacheSubscriber');

  constructor(
    private readonly invocation: Invocation,
    readonly target: Target,
    private readonly subscriber: Subscriber<unknown>,
    private readonly started?: Started,
  ) {
    this.since = started?.since;
  }

  load(background: boolean): unknown {
    if (this.speaker instanceof Recording) return this.speaker.result;
    if (this.subscriber.closed && !background && !this.speaker) return Uncached.noAnswer([]);

    const { invocation } = this;
    const result = this.started ? this.started.result : invocation.run();
    const recording = new Recording(this.target.rules.isolation, invocation.cache.meter);
    this.recording = recording;
    recording.pinned = background || this.speaker === 'answer';
    if (!recording.pinned) this.follow(recording);
    recording.start(toObservable(result), () => isObservable(result) && invocation.isFaithful());

    const { ending } = recording;
    if (ending?.failed) throw ending.value;
    return ending ? ending.value : recording.result;
  }

  joined(leader: Call): void {
    if (leader instanceof StreamCall && leader.recording) this.follow(leader.recording);
  }

  /** A stale answer leaves the load to go on, so that it is stored. */
  answeredBy(): void {
    if (this.recording && !this.speaker) this.recording.pinned = true;
  }

  /** Takes the read path's answer, unless a recording has spoken. */
  answer(values: unknown): void {
    this.vouch?.();
    if (this.speaker) return;
    this.speaker = 'answer';
    this.scope.runInAsyncScope(() => {
      for (const value of values as unknown[]) this.subscriber.next(value);
      this.subscriber.complete();
    });
  }

  fail(error: unknown): void {
    this.vouch?.();
    if (!this.speaker) this.scope.runInAsyncScope(() => this.subscriber.error(error));
  }

  /** An error or a completion with no value before it comes through the read path instead. */
  private follow(recording: Recording): void {
    const { subscriber, scope } = this;
    const pass = (signal: () => void): void => {
      if (this.speaker === recording) scope.runInAsyncScope(signal);
    };
    const leave = recording.follow({
      next: (value) => {
        if (!this.speaker) this.vouch = this.target.parent?.expect();
        this.speaker ??= recording;
        pass(() => subscriber.next(value));
      },
      error: (error: unknown) => pass(() => subscriber.error(error)),
      complete: () => pass(() => subscriber.complete()),
      detach: (seen) => {
        const own = defer(() => toObservable(this.invocation.run())).pipe(skip(seen));
        pass(() => own.subscribe(subscriber));
      },
    });
    subscriber.add(leave);
  }
}

/** A method that usually returns an Observable may return something else for some arguments. */
export function toObservable(result: unknown): Observable<unknown> {
  return isObservable(result) ? result : isThenable(result) ? from(result) : of(result);
}
