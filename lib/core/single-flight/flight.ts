import { AsyncResource } from 'node:async_hooks';
import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { after, type Awaitable } from '../../util/awaitable.js';
import type { MostlyEmptyMap } from '../../util/mostly-empty-map.js';
import { type Abort, abortOf, onCallerAbort } from '../abort.js';
import type { LoadResult } from '../cache-writer.js';
import { cachesErrors } from '../cached-errors.js';
import type { Call, LoadOutcome } from '../call.js';
import type { Dependencies } from '../dependencies.js';
import { DeadlockWatch, type Waiting } from '../follow/deadlock-watch.js';
import type { Invalidator } from '../invalidator.js';
import type { QueueListener } from '../load-runner.js';
import type { EngineState } from '../settings.js';
import type { Claim, Lease, Position } from '../store.js';
import { sameTags } from '../tags.js';
import {
  answerAlone,
  answerInScope,
  deliverEntry,
  deliverResult,
  type DeliveryContext,
  inScopeOf,
  loadAlone,
  type Waiter,
} from './delivery.js';
import { FIRST_POLL_MS, nextPollMs, pollAfter } from './polling.js';

/*
 * Calls that miss the same key share one load. Those of one process form a flight, and the store's
 * lease decides which process loads. A flight moves through these states:
 *
 *   polling  Another process has the lease. We ask the store until the entry is there.
 *            -> loading   if the lease passes to us
 *            -> done      if the entry appears, or the lease is replaced by another
 *   loading  A load runs here, or waits for `maxLoads`. Once it has run for `maxWait`, or if its
 *            caller aborts, a waiter starts another.
 *            -> storing   when the first of the loads ends
 *   storing  The result is being committed. Calls may still join.
 *            -> done      when the store has answered
 *   done     Every waiter has its answer, or has a load of its own.
 */
type FlightState = 'polling' | 'loading' | 'storing' | 'done';

const RENEW_INTERVAL_MS = 1000;
/** Most lists here get one member, and V8 makes room for 17 when an empty array is pushed to. */
const EMPTY: never[] = [];

export interface FlightContext extends DeliveryContext {
  /** Whether other processes use the store too. */
  readonly isShared: boolean;
  readonly invalidator: Pick<Invalidator, 'count'>;
  readonly state: EngineState;
  readonly flights: MostlyEmptyMap<Key, Flight>;
}

/** The invalidations known at one moment: this process's own, and those that the store has told of. */
export interface InvalidationCheckpoint {
  readonly count: number;
  readonly position: Position | undefined;
}

/** The calls in this process that wait for one key under one lease, and the loads that run for them. */
export class Flight implements QueueListener, Waiting {
  readonly lease: Lease | undefined;
  private state: FlightState = 'polling';
  private waiters: Waiter[] = EMPTY;
  /** The calls whose loads have started, and when the last one did: `Infinity` while it is queued. */
  private loaders: readonly Call[] = EMPTY;
  private startedAt = 0;
  private hasQueued = false;
  private hasRetriedAbort = false;
  /** Whether `scheduleClaim` is looking after the idle waiters. */
  private isClaimScheduled = false;
  private claimTimer: NodeJS.Timeout | undefined;
  private renewTimer: NodeJS.Timeout | undefined;
  private deadlockWatch: DeadlockWatch | undefined;

  constructor(
    private readonly context: FlightContext,
    /** The call that the flight was opened for, and the store's answer to it. */
    private readonly first: Call,
    private readonly claimed: Claim,
    /** From before the first load. */
    readonly checkpoint: InvalidationCheckpoint | undefined,
  ) {
    this.lease = claimed.lease;
  }

  /** The call whose load started last. There is none while another process loads. */
  get leader(): Call | undefined {
    return this.loaders.at(-1);
  }

  get isWaitingForLoad(): boolean {
    return this.state === 'polling' || this.state === 'loading';
  }

  /**
   * What `lease`, which the store has just shown to `call`, says about our load. The store has checked
   * only the call's own tags, and a load may end up with others too. If any tag at all has been
   * invalidated since that load began, the call is `'late'`. It may then have the result only if the
   * store takes it, since the commit checks every tag.
   */
  standingFor(call: Call, lease: Lease): 'valid' | 'late' | 'void' {
    if (lease.token !== this.lease?.token) return 'void';
    // A statement adds its tags only when it has ended.
    const { follower } = this.context;
    const hasOnlyThoseTags = ({ target: { tags, options, dependencies } }: Call): boolean =>
      !follower &&
      !options.resultTags &&
      dependencies.tags.size === 0 &&
      sameTags(tags, call.target.tags);
    if (lease.position === this.lease.position || this.loaders.every(hasOnlyThoseTags))
      return 'valid';
    // Without a database to follow, that is rare enough for the call to load for itself.
    return follower ? 'late' : 'void';
  }

  /**
   * A late call may have the result only if the store takes it. In a shared store, no position shows
   * this race:
   * 1. Another process marks a row. Our load begins, and reads the old row.
   * 2. That process commits. A caller of ours sees the commit, and joins the load.
   * So there a call is late as soon as the load has begun to read. One that comes from an earlier
   * flight is older than this one.
   */
  private isLate(call: Call, lease: Lease | undefined, handovers: number): boolean {
    const { follower, isShared } = this.context;
    if (follower === undefined) return false;
    if (lease !== undefined && this.standingFor(call, lease) === 'late') return true;
    const hasRead = ({ target }: Call): boolean => follower.hasBegunReading(target.dependencies);
    return isShared && handovers === 0 && this.loaders.some(hasRead);
  }

  // Entering the flight.

  /** Runs the first load. In memory, a synchronous one ends here, before anybody could wait for it. */
  start(background: boolean): Awaitable<unknown> {
    const { first } = this;
    const outcome = this.runLoad(first, background, (late) =>
      this.onLoadEnd(this.waiters[0], late),
    );
    if (outcome && !this.context.isShared) {
      const result = this.store(first, outcome, abortOf(first.target.args, outcome)) as LoadResult;
      if (!background) first.target.dependencies.passToCaller(result.tags, result.ttl);
      if (result.failed) throw result.value;
      return result.value;
    }
    const answer = this.addWaiter(first, background, false);
    if (outcome) this.onLoadEnd(this.waiters[0], outcome);
    return answer;
  }

  /** If the store has granted this call the lease, that is usually because `maxWait` has passed. */
  join(
    call: Call,
    background: boolean,
    lease: Lease | undefined,
    handovers: number,
  ): Promise<unknown> {
    const { follower } = this.context;
    const isLate = this.isLate(call, lease, handovers);
    const answer = this.addWaiter(call, background, true, isLate);
    const waiter = this.waiters[this.waiters.length - 1];
    if (lease?.granted && this.isWaitingForLoad && !this.isEarlyFor(call)) {
      const { maxWait } = call.target.options;
      const isOverdue = this.leader !== undefined && now() - this.startedAt >= maxWait;
      const othersWait = this.waiters.some((other) => other.isIdle && other !== waiter);
      if (isOverdue && othersWait) this.context.reporter.waitedTooLong(maxWait);
      this.loadFor(waiter);
    } else if (follower?.hasOpenTransactions) {
      (this.deadlockWatch ??= new DeadlockWatch(follower, this)).noteWaiter();
    } else if (this.leader && !isLate && !follower?.hasPendingWrites) {
      call.joined?.(this.leader);
    }
    if (!this.isClaimScheduled && this.isWaitingForLoad)
      this.scheduleClaim(handovers, FIRST_POLL_MS);

    // A caller that aborts runs the method itself, and so fails as it would without a cache.
    const stopListening = onCallerAbort(call.target.args, () => {
      if (waiter.isIdle && this.isWaitingForLoad) loadAlone(this.context, waiter);
    });
    return stopListening ? answer.finally(stopListening) : answer;
  }

  private addWaiter(
    call: Call,
    background: boolean,
    isIdle: boolean,
    isLate = false,
  ): Promise<unknown> {
    if (this.waiters.length === 0) this.context.flights.set(call.target.key, this);
    return new Promise((resolve, reject) => {
      const scope = isIdle ? new AsyncResource('CacheWaiter') : undefined;
      const isPending = isIdle ? this.context.follower?.pendingFromNow() : undefined;
      const waiter = { call, background, isIdle, isLate, isPending, scope, resolve, reject };
      if (this.waiters === EMPTY) this.waiters = [waiter];
      else this.waiters.push(waiter);
    });
  }

  // While it is polling or loading.

  onQueued(): void {
    this.hasQueued = true;
    this.startedAt = Infinity;
  }

  onDequeued(): void {
    this.startedAt = now();
    if (!this.isClaimScheduled && this.isWaitingForLoad) this.scheduleClaim(0, FIRST_POLL_MS);
  }

  awaitedLoads(): (Dependencies | undefined)[] {
    return this.isWaitingForLoad ? [this.leader?.target.dependencies] : [];
  }

  releaseOne(): boolean {
    const waiter = this.isWaitingForLoad && this.waiters.find(({ isIdle }) => isIdle);
    if (waiter) this.loadFor(waiter);
    return Boolean(waiter);
  }

  /** The store counts `maxWait` from its lease, but a load's time in the queue must not count. */
  private isEarlyFor(call: Call): boolean {
    return this.hasQueued && now() - this.startedAt < call.target.options.maxWait;
  }

  /** Asks the store again: soon if another process loads, and after `maxWait` if this one does. */
  private scheduleClaim(handovers: number, pollMs: number): void {
    const waiter = this.waiters.find(({ isIdle }) => isIdle);
    this.isClaimScheduled = waiter !== undefined;
    if (waiter === undefined) {
      // If every waiter has aborted while another process loads, nothing is left to do.
      if (this.state === 'polling') this.finish();
      return;
    }

    const timeLeft = this.leader ? this.startedAt + waiter.call.target.options.maxWait - now() : 0;
    if (timeLeft === Infinity) {
      this.isClaimScheduled = false;
      return;
    }
    const pauseMs = timeLeft > 0 ? timeLeft : pollMs;
    this.claimTimer = pollAfter(pauseMs, this.context.storage, waiter.call, (claimed) => {
      this.onClaimReply(waiter, claimed, handovers);
      if (this.isWaitingForLoad) this.scheduleClaim(handovers, nextPollMs(pollMs));
    });
    // A load in this process keeps the process alive by itself. While we poll, only this timer does.
    if (this.leader) this.claimTimer.unref();
  }

  private onClaimReply(asker: Waiter, { entry, lease }: Claim, handovers: number): void {
    const { storage, reporter, reenter } = this.context;
    const { key, options } = asker.call.target;
    const isOtherLease = lease !== undefined && lease.token !== this.lease?.token;

    if (!this.isWaitingForLoad || !asker.isIdle) {
      // The answer came too late to be of use. A lease that nobody holds would keep others waiting.
      if (isOtherLease && lease.granted) void storage.release(key, lease);
    } else if (lease === undefined && entry !== undefined && entry.ttl > 0) {
      deliverEntry(this.context, this.takeIdleWaiters(), asker, entry);
    } else if (isOtherLease) {
      // Our lease is void, so the waiters start over under the new one. They stay on our list too,
      // in case a load of ours ends first.
      // A poll does not show a stale entry, which the new load may have to remove.
      const old = entry ?? this.claimed.entry;
      for (const waiter of this.takeIdleWaiters()) {
        const own = { entry: old, lease: { ...lease, granted: lease.granted && waiter === asker } };
        answerInScope(waiter, () => reenter(waiter.call, own, waiter.background, handovers + 1));
      }
    } else if ((lease === undefined || lease.granted) && !this.isEarlyFor(asker.call)) {
      // `maxWait` has passed, or the store has gone down while another process was loading.
      if (this.leader ?? lease) reporter.waitedTooLong(options.maxWait);
      this.loadFor(asker);
    }
  }

  private takeIdleWaiters(): Waiter[] {
    const idle = this.waiters.filter((waiter) => waiter.isIdle);
    for (const waiter of idle) waiter.isIdle = false;
    if (this.state === 'polling') this.finish();
    return idle;
  }

  /** Starts a load, for the whole flight, with the arguments of a call that is waiting. */
  private loadFor(waiter: Waiter): void {
    waiter.isIdle = false;
    const onEnd = (outcome: LoadOutcome): void => this.onLoadEnd(waiter, outcome);
    inScopeOf(waiter, () => {
      const outcome = this.runLoad(waiter.call, waiter.background, onEnd);
      if (outcome) onEnd(outcome);
    });
  }

  private runLoad(
    call: Call,
    background: boolean,
    onLateEnd: (outcome: LoadOutcome) => void,
  ): LoadOutcome | undefined {
    this.state = 'loading';
    this.loaders = this.loaders === EMPTY ? [call] : [...this.loaders, call];
    this.startedAt = now();
    if (this.context.isShared) this.keepRenewingLease(call.target.options.maxWait);
    return this.context.runner.run(call, background, this.startedAt, onLateEnd, this);
  }

  /**
   * A lease that is not renewed lapses, so a process that dies keeps nobody waiting for long. After
   * `maxWait` nobody waits for the load anyway, and it may never end, so we stop.
   */
  private keepRenewingLease(maxWait: number): void {
    const { lease, context } = this;
    if (lease === undefined) return;
    clearInterval(this.renewTimer);
    this.renewTimer = setInterval(() => {
      if (context.state.closed || now() - this.startedAt >= maxWait) clearInterval(this.renewTimer);
      else void context.storage.renew?.(this.first.target.key, lease);
    }, RENEW_INTERVAL_MS).unref();
  }

  // When a load ends.

  private onLoadEnd(waiter: Waiter, outcome: LoadOutcome): void {
    if (this.state !== 'loading') {
      answerAlone(this.context, waiter, outcome);
      return;
    }
    const abort = abortOf(waiter.call.target.args, outcome);
    // A likely abort may be the method's own timeout, which would fail each waiter in turn.
    const retries = abort === 'certain' || (abort === 'likely' && !this.hasRetriedAbort);
    const next = retries && this.waiters.find(({ isIdle }) => isIdle);
    if (next) {
      this.hasRetriedAbort = true;
      answerAlone(this.context, waiter, outcome);
      this.loadFor(next);
    } else {
      void after(this.store(waiter.call, outcome, abort), (result) =>
        deliverResult(this.context, this.waiters, waiter, result),
      );
    }
  }

  private store(call: Call, outcome: LoadOutcome, abort: Abort | undefined): Awaitable<LoadResult> {
    const { writer, storage } = this.context;
    const { lease } = this;
    this.state = 'storing';
    clearInterval(this.renewTimer);
    clearTimeout(this.claimTimer);
    const mayStoreError = outcome.failed && cachesErrors(call) && call.mayStoreError?.() !== false;
    return after(
      writer.commitResult(call.target, outcome, this.claimed, abort !== undefined, mayStoreError),
      (result) => {
        const successor = this.finish();
        // A commit ends the lease. Without one we release it, unless a later flight still uses it.
        if (result.stored || !lease || successor?.lease?.token === lease.token) return result;
        return after(storage.release(call.target.key, lease), () => result);
      },
    );
  }

  /** Returns the flight that has taken this one's place, if there is one. */
  private finish(): Flight | undefined {
    const { flights } = this.context;
    const { key } = this.first.target;
    this.state = 'done';
    const current = flights.get(key);
    if (current !== this) return current;
    flights.delete(key);
    return undefined;
  }
}
