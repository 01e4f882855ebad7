import { AsyncResource } from 'node:async_hooks';
import { now } from '../../time/clock.js';
import { handOut, hold } from '../../values/isolation.js';
import { after } from '../awaitable.js';
import type { Cache, Mark } from '../cache.js';
import type { Call } from '../call.js';
import type { Awaitable, Lease } from '../store.js';
import { sameTags } from '../tags.js';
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

  constructor(
    readonly cache: Cache,
    /** The call that the flight was opened for. */
    readonly first: Call,
    readonly lease: Lease | undefined,
    /** From before the first load. Memory, which always gives a lease, needs none. */
    private readonly mark: Mark | undefined,
  ) {}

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
    });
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
    if (this.ended) this.answerAlone(waiter, ending);
    else void after(this.land(waiter.call, ending), (landing) => this.deliver(waiter, landing));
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
    return after(land(cache, call, ending, lease), (landing) => {
      const successor = cache.loads.remove(this);
      // A later flight under the same lease still needs it.
      if (landing.stored || !lease || successor?.lease?.token === lease.token) return landing;
      return after(cache.entries.release(call.target.key, lease), () => landing);
    });
  }

  private deliver(winner: Waiter, landing: Landing): void {
    const { failed, value, sharing } = landing;
    // Taken before any caller resumes, so that none sees another's changes.
    const copied = this.waiters.length > 1 && !failed && sharing !== 'nobody';
    const held = copied ? hold(value, winner.call.target.rules.isolation) : value;
    for (const waiter of this.waiters) {
      const { call, background, idle } = waiter;
      if (waiter === winner) {
        settle(waiter, landing, value);
      } else if (
        sharing === 'all' ||
        (sharing === 'origin' && call.origin === winner.call.origin)
      ) {
        settle(waiter, landing, handOut(held));
      } else if (idle) {
        runFor(
          waiter,
          (end) => this.cache.loads.perform(call, background, now(), end),
          (ending) => this.answerAlone(waiter, ending),
        );
      }
      waiter.idle = false;
    }
  }

  private answerAlone(waiter: Waiter, ending: Ending): void {
    void after(land(this.cache, waiter.call, ending), (own) => settle(waiter, own, own.value));
  }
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
