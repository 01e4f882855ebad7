import { AsyncResource } from 'node:async_hooks';
import { now } from '../../time/clock.js';
import { handOut, hold } from '../../values/isolation.js';
import { after, attempt, ignore } from '../awaitable.js';
import type { Cache, Mark } from '../cache.js';
import { type Call, Uncached } from '../call.js';
import { isAnswerError, isOutage } from '../outage.js';
import type { Awaitable, Claim, Lease } from '../store.js';
import { sameTags } from '../tags.js';
import { abortOf, signalsIn } from './abort.js';
import { type Ending, land, type Landing } from './landing.js';

const RENEW_INTERVAL = 1000;
/** Most lists here get one member. An empty array that is pushed to would make room for seventeen. */
const NONE: never[] = [];

type OnEnd = (ending: Ending) => void;

export interface Waiter {
  readonly call: Call;
  readonly background: boolean;
  /** It has no load of its own yet, in this flight or another. */
  idle: boolean;
  /** The caller's async context. A load that is started for it later runs there, not in another's. */
  readonly scope: AsyncResource | undefined;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * The calls in this process that wait for one key under one lease, and the load they wait for.
 * There is no load here while another process runs it, and more than one after `maxWait`. The first
 * to end answers everybody.
 */
export class Flight {
  waiters: Waiter[] = NONE;
  /** The calls whose loads have started, and when the last one did. */
  private loaders: readonly Call[] = NONE;
  startedAt = 0;
  /** A load has ended. Calls may still join while its result is being stored. */
  ended = false;
  /** Whether `watch` is looking after the idle waiters, and its timer. */
  watched = false;
  watchTimer: NodeJS.Timeout | undefined;
  private renewal: NodeJS.Timeout | undefined;
  readonly lease: Lease | undefined;
  /** The key has an older entry, which the load's answer ends. */
  private readonly replaces: boolean;
  private hasHandedOver = false;

  constructor(
    readonly cache: Cache,
    /** The call that the flight was opened for. */
    readonly first: Call,
    { entry, lease }: Claim,
    /** From before the first load. Memory, which always gives a lease, needs none. */
    private readonly mark: Mark | undefined,
  ) {
    this.lease = lease;
    this.replaces = entry !== undefined && (lease !== undefined || entry.ttl <= 0);
  }

  get leader(): Call | undefined {
    return this.loaders.at(-1);
  }

  /**
   * Whether a call, which the store has just shown this lease, may have the flight's result.
   * This is what keeps a call that starts after an invalidation from joining an older load.
   */
  admits(call: Call, lease: Lease | undefined): boolean {
    if (call.synchronous) return false;
    if (lease === undefined) {
      // The store is down, full or busy invalidating, so all there is to go by is what was last heard.
      const { epoch, position } = this.cache.mark(call.target.key);
      return epoch === this.mark?.epoch && position === this.mark.position;
    }
    if (lease.token !== this.lease?.token) return false;
    // The store has vouched for the call's own tags. Any others are safe only if no tag has changed.
    const hasOnlyThose = ({ target: { tags, rules, sources } }: Call): boolean =>
      !rules.resultTags && !sources?.tags.size && sameTags(tags, call.target.tags);
    return lease.position === this.lease.position || this.loaders.every(hasOnlyThose);
  }

  /** Runs the first load. In memory, a synchronous one ends here, before anybody could wait for it. */
  open(background: boolean): Awaitable<unknown> {
    const { first } = this;
    const ending = this.load(first, background, (late) => this.end(this.waiters[0], late));
    if (ending && !this.cache.store.shared) {
      return answerOf(first, this.land(first, ending) as Landing, background);
    }
    const answer = this.wait(first, background, false);
    if (ending) this.end(this.waiters[0], ending);
    return answer;
  }

  wait(call: Call, background: boolean, idle: boolean): Promise<unknown> {
    if (this.waiters.length === 0) this.cache.loads.add(this);
    return new Promise((resolve, reject) => {
      const scope = idle ? new AsyncResource('CacheWaiter') : undefined;
      const waiter = { call, background, idle, scope, resolve, reject };
      if (this.waiters === NONE) this.waiters = [waiter];
      else this.waiters.push(waiter);
      if (idle) this.leaveOnAbort(waiter);
    });
  }

  /** For a call that arrives once the running load has had its `maxWait`. */
  restart(waiter: Waiter): void {
    const other = this.waiters.find((one) => one.idle && one !== waiter);
    if (other && this.leader) this.warnOfMaxWait(other);
    this.takeOver(waiter);
  }

  warnOfMaxWait({ call }: Waiter): void {
    const { meter, engine } = this.cache;
    engine.monitor.warnOnce(
      `${meter.cache}: callers waited ${call.target.rules.maxWait} ms for a load that has not ended, ` +
        'so another was started. If they hold something that the load needs, such as a connection ' +
        'of a transaction, keep them from the cache with "bypass" or "when". If the method is ' +
        'just slow, raise "maxWait".',
      `maxWait ${meter.cache}`,
    );
  }

  /** A waiter whose signal aborts runs the method, which then fails as it would without a cache. */
  private leaveOnAbort(waiter: Waiter): void {
    const signals = signalsIn(waiter.call.target.args);
    if (signals.length === 0) return;
    const leave = (): void => {
      if (waiter.idle && !this.ended) this.loadAlone(waiter);
    };
    const { resolve, reject } = waiter;
    const unlisten = (): void => signals.forEach((one) => one.removeEventListener('abort', leave));
    Object.assign(waiter, {
      resolve: (value: unknown) => (unlisten(), resolve(value)),
      reject: (error: unknown) => (unlisten(), reject(error)),
    });
    for (const signal of signals) signal.addEventListener('abort', leave);
    if (signals.some((signal) => signal.aborted)) void Promise.resolve().then(leave);
  }

  private loadAlone(waiter: Waiter): void {
    waiter.idle = false;
    runFor(
      waiter,
      (end) => this.cache.loads.perform(waiter.call, waiter.background, now(), end),
      (ending) => this.answerAlone(waiter, ending),
    );
  }

  /** Runs a load for a call that is waiting already. */
  takeOver(waiter: Waiter): void {
    waiter.idle = false;
    runFor(
      waiter,
      (end) => this.load(waiter.call, waiter.background, end),
      (ending) => this.end(waiter, ending),
    );
  }

  private load(call: Call, background: boolean, later: OnEnd): Ending | undefined {
    this.loaders = this.loaders === NONE ? [call] : [...this.loaders, call];
    this.startedAt = now();
    if (this.cache.store.shared) this.keepLease();
    return this.cache.loads.perform(call, background, this.startedAt, later);
  }

  private end(waiter: Waiter, ending: Ending): void {
    if (this.ended) return this.answerAlone(waiter, ending);
    const abort = abortOf(waiter.call.target.args, ending.failed ? ending.value : undefined);
    const next = abort && this.waiters.find((one) => one.idle);
    // The method's own timeout would fail each waiter in turn, so a likely abort hands over once.
    if (next && (abort === 'certain' || !this.hasHandedOver)) {
      this.hasHandedOver = true;
      this.answerAlone(waiter, ending);
      this.takeOver(next);
    } else {
      void after(this.land(waiter.call, ending), (landing) => this.deliver(waiter, landing));
    }
  }

  private keepLease(): void {
    const { lease, cache } = this;
    if (lease === undefined) return;
    this.renewal ??= setInterval(() => {
      if (cache.engine.closed) clearInterval(this.renewal);
      else void cache.entries.renew?.(this.first.target.key, lease);
    }, RENEW_INTERVAL).unref();
  }

  private land(call: Call, ending: Ending): Awaitable<Landing> {
    const { cache, lease } = this;
    this.ended = true;
    clearInterval(this.renewal);
    clearTimeout(this.watchTimer);
    const isAborted = abortOf(call.target.args, ending.failed ? ending.value : undefined);
    const isOwn = isAborted !== undefined || usedPartition(call, cache);
    return after(land(cache, call, ending, isOwn ? undefined : lease), (landed) => {
      const landing: Landing = isOwn ? { ...landed, sharing: 'nobody', ttl: 0 } : landed;
      const endsOld =
        this.replaces && !landing.stored && !isAborted && isAnswer(call, ending, cache);
      if (!endsOld) return this.release(call, landing);
      return after(this.dropOldEntry(call), () => this.release(call, landing));
    });
  }

  private release(call: Call, landing: Landing): Awaitable<Landing> {
    const { cache, lease } = this;
    const successor = cache.loads.remove(this);
    // A later flight under the same lease still needs it.
    if (landing.stored || !lease || successor?.lease?.token === lease.token) return landing;
    return after(cache.entries.release(call.target.key, lease), () => landing);
  }

  /** If the lease has changed, the key was written or invalidated meanwhile, and is left alone. */
  private dropOldEntry(call: Call): Awaitable<void> {
    const { cache } = this;
    const { key } = call.target;
    return after(
      cache.claim({ ...call, target: call.target, since: undefined } as Call, true),
      (claim) => {
        const { entry, lease } = claim;
        const isOld = entry && (entry.ttl <= 0 || (lease && lease.token === this.lease?.token));
        if (isOld) return attempt(() => cache.drop(key), ignore);
        if (lease?.granted && lease.token !== this.lease?.token)
          return cache.entries.release(key, lease);
      },
    );
  }

  private deliver(winner: Waiter, landing: Landing): void {
    const { failed, value, sharing } = landing;
    // Taken before any caller resumes, so that none sees another's changes.
    const copied = this.waiters.length > 1 && !failed && sharing !== 'nobody';
    const held = copied ? hold(value, winner.call.target.rules.isolation) : value;
    for (const waiter of this.waiters) {
      const { call, idle } = waiter;
      if (waiter === winner) {
        settle(waiter, landing, value);
      } else if (
        sharing === 'all' ||
        (sharing === 'origin' && call.origin === winner.call.origin)
      ) {
        settle(waiter, landing, handOut(held));
      } else if (idle) {
        this.loadAlone(waiter);
      }
      waiter.idle = false;
    }
  }

  private answerAlone(waiter: Waiter, ending: Ending): void {
    void after(land(this.cache, waiter.call, ending), (own) => settle(waiter, own, own.value));
  }
}

function isAnswer({ target }: Call, { failed, value }: Ending, { meter }: Cache): boolean {
  if (failed) return isAnswerError(value) && !isOutage(value, target.rules, meter);
  return !Uncached.is(value) || value.isAnswer;
}

/** Tells, with the one warning, whether a load for all tenants has read one tenant's data. */
function usedPartition({ target: { rules, sources } }: Call, { meter }: Cache): boolean {
  if (rules.partition !== false || sources?.partitioned === undefined) return false;
  meter.bypassed(
    'result',
    `it has no partition, but calls ${sources.partitioned}, which has one, so its result may be ` +
      `one tenant's. Give it the same "partition", or do not say "partition: false".`,
  );
  return true;
}

export function inScope({ scope }: Waiter, work: () => void): void {
  if (scope) scope.runInAsyncScope(work);
  else work();
}

/** Runs a load in a waiter's context, and reports its ending, be that synchronous or not. */
function runFor(waiter: Waiter, load: (later: OnEnd) => Ending | undefined, end: OnEnd): void {
  inScope(waiter, () => {
    const ending = load(end);
    if (ending) end(ending);
  });
}

function settle(waiter: Waiter, landing: Landing, value: unknown): void {
  if (!waiter.background) waiter.call.target.parent?.add(landing.tags, landing.ttl);
  if (landing.failed) waiter.reject(value);
  else waiter.resolve(value);
}

function answerOf(call: Call, landing: Landing, background: boolean): unknown {
  if (!background) call.target.parent?.add(landing.tags, landing.ttl);
  if (landing.failed) throw landing.value;
  return landing.value;
}
