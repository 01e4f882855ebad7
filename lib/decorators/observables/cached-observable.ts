import { AsyncResource } from 'node:async_hooks';
import { defer, from, isObservable, Observable, of, skip, type Subscriber } from 'rxjs';
import { hasAborted } from '../../core/abort.js';
import type { Cache } from '../../core/cache.js';
import { type Audited, type Call, type Target, Uncached } from '../../core/call.js';
import type { Dependencies } from '../../core/dependencies.js';
import type { Reporter } from '../../core/observing/reporter.js';
import type { ResolvedOptions } from '../../core/options/resolved-options.js';
import type { Position } from '../../core/store.js';
import { type Key, withoutPartition } from '../../keys/key.js';
import { after, attempt, isThenable } from '../../util/awaitable.js';
import { auditedObservable } from '../cached/audited-method.js';
import type { CachedMethod } from '../cached/cached-method.js';
import { MutableArguments } from '../cached/mutable-arguments.js';
import { SharedSubscription } from './shared-subscription.js';

/** For a first call, which had to run the method before it could ask the store. */
export interface StartedCall {
  readonly result: unknown;
  readonly dependencies: Dependencies;
  /** Where the store stood before the method ran. */
  readonly since: Position | undefined;
  readonly mutableArguments: MutableArguments | undefined;
}

/**
 * The Observable that a cached method returns. It is cold: each subscription looks the entry up, and
 * runs the method on a miss, in the async context of the call.
 */
export function cachedObservable(
  method: CachedMethod,
  cache: Cache,
  options: ResolvedOptions,
  self: unknown,
  args: readonly unknown[],
  key: Key,
  first?: StartedCall,
): Observable<unknown> {
  const scope = new AsyncResource('CacheCall');
  const keys = method.keysIn(cache);
  const mutable =
    first?.mutableArguments ??
    (keys.canChange(args)
      ? new MutableArguments(keys, { self, args, key }, cache.reporter)
      : undefined);
  const sameKey = { keyOf: () => withoutPartition(key) };
  let unused = first;
  mutable?.keep();
  keys.noteCall(self, args);

  return new Observable((subscriber) => {
    const started = unused;
    unused = undefined;
    const restored = mutable?.restore() ?? args;
    const run = (): unknown => {
      if (started) return started.result;
      try {
        return method.member.original.apply(self, (mutable?.restore() ?? args) as unknown[]);
      } finally {
        mutable?.noteRun();
      }
    };
    // The subscriber may have another tenant than the caller had, or be inside a transaction.
    const target = cache.resolver.resolve(sameKey, options, self, restored);
    if (target?.key !== key) return toObservable(scope.runInAsyncScope(run)).subscribe(subscriber);

    // The load that depends on our values is the one that subscribes, not the one that called.
    if (started) started.dependencies.caller = target.dependencies.caller;
    const call = new ObservableCall(
      started ? { ...target, dependencies: started.dependencies } : target,
      started?.since,
      subscriber,
      cache.reporter,
      {
        run,
        argumentsUnchanged: (own) => mutable?.areUnchanged(own) ?? true,
        forAudit: () => auditedObservable(method, keys, target, mutable?.restore() ?? args),
      },
    );
    void attempt(
      () =>
        after(
          scope.runInAsyncScope(() => cache.read(call)),
          (values) => call.answer(values),
        ),
      (error) => call.fail(error),
    );
    return undefined;
  });
}

/**
 * One subscription to a cached Observable, as the read path sees it. The subscriber can get its values
 * live from a running subscription to the source, or all at once from the read path. It stays with
 * whichever of the two gives it something first.
 */
class ObservableCall implements Call {
  /** The subscription to the source that this call has started. */
  private own: SharedSubscription | undefined;
  private valuesFrom: SharedSubscription | 'read path' | undefined;
  /** Tells the load that subscribed that the tags and the TTL of its values are now known. */
  private endPending: (() => void) | undefined;
  /** The subscriber is called in its own async context, not in that of whoever started the source. */
  private readonly scope = new AsyncResource('CacheSubscriber');

  constructor(
    readonly target: Target,
    readonly since: Position | undefined,
    private readonly subscriber: Subscriber<unknown>,
    private readonly reporter: Reporter,
    private readonly method: {
      run(): unknown;
      argumentsUnchanged(target: Target): boolean;
      forAudit(): Audited;
    },
  ) {}

  load(background: boolean): unknown {
    if (this.valuesFrom instanceof SharedSubscription) return this.valuesFrom.result;
    if (this.subscriber.closed && !background && !this.valuesFrom)
      return Uncached.keepingOldEntry([]);

    const { options, dependencies, args } = this.target;
    const result = this.method.run();
    const isForOneCaller = (): boolean =>
      (options.partition === false &&
        (dependencies.partitionedCache !== undefined || dependencies.isForOneTenant)) ||
      dependencies.isPrivate ||
      hasAborted(args);
    const own = (this.own = new SharedSubscription(this.target, this.reporter, isForOneCaller));
    own.runsUnobserved = background || this.valuesFrom === 'read path';
    if (!own.runsUnobserved) this.listen(own);
    own.start(
      toObservable(result),
      () => isObservable(result) && this.method.argumentsUnchanged(this.target),
    );

    const { outcome } = own;
    if (outcome?.failed) throw outcome.value;
    return outcome ? outcome.value : own.result;
  }

  /** A hit on the error would lack the values that came before it. */
  mayStoreError(): boolean {
    return !this.own?.hasEmitted && this.method.argumentsUnchanged(this.target);
  }

  forAudit(): Audited {
    return this.method.forAudit();
  }

  joined(leader: Call): void {
    if (leader instanceof ObservableCall && leader.own) this.listen(leader.own);
  }

  /** The subscriber got a stale entry. The source goes on without it, so that the entry is refreshed. */
  answeredBy(): void {
    if (this.own && !this.valuesFrom) this.own.runsUnobserved = true;
  }

  /** Takes the read path's answer, unless the subscriber has had live values. */
  answer(values: unknown): void {
    this.endPending?.();
    if (this.valuesFrom) return;
    this.valuesFrom = 'read path';
    this.scope.runInAsyncScope(() => {
      for (const value of values as unknown[]) this.subscriber.next(value);
      this.subscriber.complete();
    });
  }

  fail(error: unknown): void {
    this.endPending?.();
    if (!this.valuesFrom) this.scope.runInAsyncScope(() => this.subscriber.error(error));
  }

  /** If the source fails or completes before any value, that comes through the read path instead. */
  private listen(shared: SharedSubscription): void {
    const { subscriber, scope } = this;
    const pass = (signal: () => void): void => {
      if (this.valuesFrom === shared) scope.runInAsyncScope(signal);
    };
    const leave = shared.listen({
      next: (value) => {
        if (!this.valuesFrom) this.endPending = this.target.dependencies.keepCallerPending();
        this.valuesFrom ??= shared;
        pass(() => subscriber.next(value));
      },
      error: (error: unknown) => pass(() => subscriber.error(error)),
      complete: () => pass(() => subscriber.complete()),
      detach: (seen) => {
        const own = defer(() => toObservable(this.method.run())).pipe(skip(seen));
        pass(() => own.subscribe(subscriber));
      },
    });
    subscriber.add(leave);
  }
}

/** A method that usually returns an Observable may return something else for some arguments. */
function toObservable(result: unknown): Observable<unknown> {
  return isObservable(result) ? result : isThenable(result) ? from(result) : of(result);
}
