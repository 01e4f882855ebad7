import { AsyncResource } from 'node:async_hooks';
import type { Key } from '../keys/key.js';
import { MAX_TIMEOUT_MS, now } from '../time/clock.js';
import { after, type Awaitable } from '../util/awaitable.js';
import { MostlyEmptyMap } from '../util/mostly-empty-map.js';
import { fromStored, toStored } from '../values/isolation.js';
import { sharingOf } from '../values/sharing.js';
import { type Abort, abortOf, onCallerAbort } from './abort.js';
import type { CacheWriter, LoadResult } from './cache-writer.js';
import { cachesErrors, holdsError, holdsErrorOfOthers } from './cached-errors.js';
import { answerFromEntry, type Call, claim, type LoadOutcome } from './call.js';
import type { Dependencies } from './dependencies.js';
import { DeadlockWatch, type Waiting } from './follow/deadlock-watch.js';
import type { Follower } from './follow/follower.js';
import type { Invalidator } from './invalidator.js';
import type { LoadRunner, QueueListener } from './load-runner.js';
import type { Reporter } from './observing/reporter.js';
import type { EngineState } from './settings.js';
import type { Claim, Entry, Lease, Position, StoreCache } from './store.js';
import { sameTags } from './tags.js';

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

const FIRST_POLL_MS = 2;
const MAX_POLL_MS = 500;
const RENEW_INTERVAL_MS = 1000;
/**
 * How often a call sees the lease pass to another process, with no entry coming of it, before it loads
 * for itself. Without this limit, a result that is never stored would put all processes in one queue.
 */
const MAX_HANDOVERS = 2;
/** Most lists here get one member, and V8 makes room for 17 when an empty array is pushed to. */
const EMPTY: never[] = [];

export interface FlightServices {
  readonly storage: StoreCache;
  /** Whether other processes use the store too. */
  readonly isShared: boolean;
  readonly runner: LoadRunner;
  readonly writer: Pick<CacheWriter, 'commitResult'>;
  readonly reporter: Reporter;
  readonly invalidator: Pick<Invalidator, 'count'>;
  readonly state: EngineState;
  readonly follower: Follower | undefined;
}

/** The invalidations known at one moment: this process's own, and those that the store has told of. */
export interface InvalidationCheckpoint {
  readonly count: number;
  readonly position: Position | undefined;
}

interface Waiter {
  readonly call: Call;
  readonly background: boolean;
  /** It has no load of its own yet, in this flight or another. */
  isIdle: boolean;
  /** An invalidation came between the load's start and this call. See `Flight.standingFor`. */
  readonly isLate: boolean;
  /** The caller's async context. A load that starts for it later runs there, not in another's. */
  readonly scope: AsyncResource | undefined;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** The flights of one cache. It decides whether a call joins a flight or opens one. */
export class SingleFlight {
  private readonly flights = new MostlyEmptyMap<Key, Flight>();
  private readonly context: FlightContext;

  constructor(services: FlightServices) {
    // A spread here would give each cache's context a hidden class of its own.
    this.context = Object.assign(services, {
      flights: this.flights,
      reenter: this.enter.bind(this),
    });
  }

  /** Answers a call that found no entry to use, and counts it as a miss or as shared. */
  load(call: Call, claimed: Claim): Awaitable<unknown> {
    const { key } = call.target;
    const { lease } = claimed;
    const shares = this.joinable(call, lease, 0)
      ? !lease?.granted
      : this.isLoadingElsewhere(key, lease);
    this.context.reporter.answered(shares ? 'shared' : 'miss', call.target);
    return this.enter(call, claimed, false);
  }

  enter(call: Call, claimed: Claim, background: boolean, handovers = 0): Awaitable<unknown> {
    const answer = this.joinOrOpen(call, claimed, background, handovers);
    if (!background && answer instanceof Promise)
      this.context.runner.queue?.noteWait(call.target.key, answer);
    return answer;
  }

  private joinOrOpen(
    call: Call,
    claimed: Claim,
    background: boolean,
    handovers: number,
  ): Awaitable<unknown> {
    const { key } = call.target;
    const { lease } = claimed;
    const running = this.joinable(call, lease, handovers);
    if (running) return running.join(call, background, lease, handovers);

    // A memory store always gives a lease, so its flights need no checkpoint.
    const checkpoint = this.context.isShared ? this.checkpoint(key) : undefined;
    const flight = new Flight(this.context, call, claimed, checkpoint);
    return this.isLoadingElsewhere(key, lease) && handovers <= MAX_HANDOVERS
      ? flight.join(call, background, lease, handovers)
      : flight.start(background);
  }

  /** Opens a flight for a load that began, at `checkpoint`, before its call could claim the key. */
  adopt(call: Call, claimed: Claim, checkpoint: InvalidationCheckpoint): Awaitable<unknown> {
    this.context.reporter.answered('miss', call.target);
    return new Flight(this.context, call, claimed, checkpoint).start(false);
  }

  checkpoint(key: Key): InvalidationCheckpoint {
    return {
      count: this.context.invalidator.count,
      position: this.context.storage.position(key),
    };
  }

  /**
   * The key's flight, if the call may have its result. This check prevents a race:
   * 1. A load reads the row.
   * 2. Somebody changes the row and invalidates the key, which voids the load's lease.
   * 3. A new call arrives. If it joined the load, it would get the old row.
   * So a call joins only if its own claim has just shown that the flight's lease still stands. If
   * the store gives no lease, it joins only if we have heard of no invalidation since the load began.
   */
  private joinable(call: Call, lease: Lease | undefined, handovers: number): Flight | undefined {
    const flight = this.flights.get(call.target.key);
    if (flight === undefined || call.synchronous) return undefined;
    if (lease !== undefined) {
      const standing = flight.standingFor(call, lease);
      return standing === 'valid' || (standing === 'late' && handovers === 0) ? flight : undefined;
    }
    // The store is down, full or busy invalidating. All we know is what we have heard so far.
    const { count, position } = this.checkpoint(call.target.key);
    return count === flight.checkpoint?.count && position === flight.checkpoint.position
      ? flight
      : undefined;
  }

  private isLoadingElsewhere(key: Key, lease: Lease | undefined): boolean {
    if (lease === undefined || lease.granted || !this.context.isShared) return false;
    const flight = this.flights.get(key);
    return flight?.leader === undefined || flight.lease?.token !== lease.token;
  }
}

interface FlightContext extends FlightServices {
  readonly flights: MostlyEmptyMap<Key, Flight>;
  readonly reenter: SingleFlight['enter'];
}

/** The calls in this process that wait for one key under one lease, and the loads that run for them. */
class Flight implements QueueListener, Waiting {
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

  private get isWaitingForLoad(): boolean {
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
    const isLate =
      follower !== undefined && lease !== undefined && this.standingFor(call, lease) === 'late';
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
    } else if (this.leader && !isLate) {
      call.joined?.(this.leader);
    }
    if (!this.isClaimScheduled && this.isWaitingForLoad)
      this.scheduleClaim(handovers, FIRST_POLL_MS);

    // A caller that aborts runs the method itself, and so fails as it would without a cache.
    const stopListening = onCallerAbort(call.target.args, () => {
      if (waiter.isIdle && this.isWaitingForLoad) this.loadAlone(waiter);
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
      const waiter = { call, background, isIdle, isLate, scope, resolve, reject };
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
    const check = (): void =>
      void after(claim(this.context.storage, waiter.call, 'poll'), (claimed) => {
        this.onClaimReply(waiter, claimed, handovers);
        if (this.isWaitingForLoad) this.scheduleClaim(handovers, nextPollMs(pollMs));
      });
    this.claimTimer = setTimeout(
      check,
      Math.min(Math.ceil(timeLeft > 0 ? timeLeft : pollMs), MAX_TIMEOUT_MS),
    );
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
      this.deliverEntry(asker, entry);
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

  /** Gives the waiters the entry that another process has stored, each its own copy. */
  private deliverEntry(asker: Waiter, entry: Entry): void {
    if (holdsError(entry)) {
      for (const waiter of this.takeIdleWaiters()) {
        if (cachesErrors(waiter.call))
          answerInScope(waiter, () => answerFromEntry(waiter.call, entry));
        else this.loadAlone(waiter);
      }
      return;
    }
    const { isolation } = asker.call.target.options;
    const others = this.takeIdleWaiters().filter((waiter) => waiter !== asker);
    asker.resolve(answerFromEntry(asker.call, entry));
    if (others.length === 0) return;

    const { refusal, sharedType } = sharingOf(entry.value, isolation);
    this.context.reporter.sharedObject(sharedType);
    const stored = refusal === undefined ? toStored(entry.value, isolation) : undefined;
    for (const waiter of others) {
      if (refusal !== undefined) this.loadAlone(waiter);
      else waiter.resolve(answerFromEntry(waiter.call, { ...entry, value: fromStored(stored) }));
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
      this.answerAlone(waiter, outcome);
      return;
    }
    const abort = abortOf(waiter.call.target.args, outcome);
    // A likely abort may be the method's own timeout, which would fail each waiter in turn.
    const retries = abort === 'certain' || (abort === 'likely' && !this.hasRetriedAbort);
    const next = retries && this.waiters.find(({ isIdle }) => isIdle);
    if (next) {
      this.hasRetriedAbort = true;
      this.answerAlone(waiter, outcome);
      this.loadFor(next);
    } else {
      void after(this.store(waiter.call, outcome, abort), (result) => this.deliver(waiter, result));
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

  /** Gives the call that loaded its own value, and each other waiter a copy. */
  private deliver(winner: Waiter, result: LoadResult): void {
    const { failed, value, sharedWith } = result;
    // The snapshot is taken before any caller resumes, so that none sees another's changes.
    const needsCopies = this.waiters.length > 1 && !failed && sharedWith !== 'nobody';
    const stored = needsCopies ? toStored(value, winner.call.target.options.isolation) : value;
    if (needsCopies) this.context.reporter.sharedObject(result.sharedType);
    // A waiter may be inside a transaction whose writes the load could not see.
    const isHidden = this.waiters.length > 1 && this.context.follower?.isUncommitted(result.tags);
    for (const waiter of this.waiters) {
      const mayShare =
        sharedWith === 'all' ||
        (sharedWith === 'same loader' && waiter.call.loader === winner.call.loader);
      const mayBeOld = waiter.isLate && !result.stored;
      if (waiter === winner) settle(waiter, result, value);
      else if (mayShare && !isHidden && !mayBeOld) settle(waiter, result, fromStored(stored));
      else if (waiter.isIdle && mayBeOld) this.startOver(waiter);
      else if (waiter.isIdle) this.loadAlone(waiter);
      waiter.isIdle = false;
    }
  }

  private startOver(waiter: Waiter): void {
    const { storage, reenter } = this.context;
    const { call, background } = waiter;
    const answer = (claimed: Claim): unknown =>
      claimed.entry && claimed.entry.ttl > 0 && !holdsErrorOfOthers(claimed.entry, call)
        ? answerFromEntry(call, claimed.entry)
        : reenter(call, claimed, background, 1);
    answerInScope(waiter, () => after(claim(storage, call), answer));
  }

  /** Runs a load whose result is for this waiter only, and is not stored. */
  private loadAlone(waiter: Waiter): void {
    waiter.isIdle = false;
    const onEnd = (outcome: LoadOutcome): void => this.answerAlone(waiter, outcome);
    inScopeOf(waiter, () => {
      const outcome = this.context.runner.run(waiter.call, waiter.background, now(), onEnd);
      if (outcome) onEnd(outcome);
    });
  }

  private answerAlone(waiter: Waiter, outcome: LoadOutcome): void {
    const result = this.context.writer.commitResult(waiter.call.target, outcome, {}, false);
    void after(result, (own) => settle(waiter, own, own.value));
  }
}

/** The pause grows fast up to 50 ms. After that it stays near an eighth of the time waited so far. */
function nextPollMs(pollMs: number): number {
  return Math.min(pollMs * (pollMs < 50 ? 1.5 : 1.125), MAX_POLL_MS);
}

function inScopeOf({ scope }: Waiter, work: () => void): void {
  if (scope) scope.runInAsyncScope(work);
  else work();
}

function answerInScope(waiter: Waiter, answer: () => unknown): void {
  inScopeOf(waiter, () => {
    new Promise((resolve) => resolve(answer())).then(waiter.resolve, waiter.reject);
  });
}

function settle(waiter: Waiter, result: LoadResult, value: unknown): void {
  if (!waiter.background) waiter.call.target.dependencies.passToCaller(result.tags, result.ttl);
  if (result.failed) waiter.reject(value);
  else waiter.resolve(value);
}
