import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { isThenable } from '../awaitable.js';
import type { Cache, Mark } from '../cache.js';
import type { Call } from '../call.js';
import { MostlyEmptyMap } from '../mostly-empty-map.js';
import type { Awaitable, Claim, Lease } from '../store.js';
import { Flight } from './flight.js';
import type { Ending } from './landing.js';
import { watch } from './watch.js';

/**
 * How often a call sees a lease pass to another process, with no entry coming of it, before it loads
 * for itself. Results that are never stored would otherwise put a whole fleet in one queue.
 */
const MOST_HANDOVERS = 2;

/** The running loads of one cache. */
export class Loads {
  private readonly flights = new MostlyEmptyMap<Key, Flight>();
  /** The keys whose loads are on the call stack. */
  private readonly entered: Key[] = [];

  constructor(private readonly cache: Cache) {}

  /** Answers a call that found no fresh entry, from its own load or from one that it may share. */
  run(call: Call, claim: Claim): Awaitable<unknown> {
    const { lease } = claim;
    const { key } = call.target;
    const shares = this.joinable(call, lease) ? !lease?.granted : this.isElsewhere(key, lease);
    this.cache.meter.answered(shares ? 'shared' : 'miss', key);
    return this.enter(call, claim, false, 0);
  }

  enter(call: Call, claim: Claim, background: boolean, handovers: number): Awaitable<unknown> {
    const { lease } = claim;
    let flight = this.joinable(call, lease);
    if (flight === undefined) {
      const mark = this.cache.store.shared ? this.cache.mark(call.target.key) : undefined;
      flight = new Flight(this.cache, call, claim, mark);
      const waits = this.isElsewhere(call.target.key, lease) && handovers <= MOST_HANDOVERS;
      if (!waits) return flight.open(background);
    }
    const answer = flight.wait(call, background, true);
    if (lease?.granted && !flight.ended) flight.restart(flight.waiters[flight.waiters.length - 1]);
    else if (flight.leader) call.joined?.(flight.leader);
    if (!flight.watched && !flight.ended) watch(flight, handovers);
    return answer;
  }

  /** Answers a call whose load began, at `mark`, before it could take a lease. */
  adopt(call: Call, claim: Claim, mark: Mark): Awaitable<unknown> {
    this.cache.meter.answered('miss', call.target.key);
    return new Flight(this.cache, call, claim, mark).open(false);
  }

  /**
   * Runs a call's load, and measures it. It returns the ending of a synchronous load, and gives that
   * of any other to `later`, which spares each miss a promise.
   */
  perform(
    call: Call,
    background: boolean,
    startedAt: number,
    later: (ending: Ending) => void,
  ): Ending | undefined {
    let result: unknown;
    this.entered.push(call.target.key);
    try {
      const { tracer } = this.cache.engine.monitor;
      result = tracer
        ? tracer.load(this.cache.meter.cache, () => load(call, background))
        : load(call, background);
    } catch (error) {
      return this.measure(call, background, startedAt, { failed: true, value: error });
    } finally {
      this.entered.pop();
    }
    if (!(result instanceof Promise)) {
      return this.measure(call, background, startedAt, { failed: false, value: result });
    }
    result.then(
      (value: unknown) =>
        later(this.measure(call, background, startedAt, { failed: false, value })),
      (value: unknown) => later(this.measure(call, background, startedAt, { failed: true, value })),
    );
    return undefined;
  }

  /** Whether the caller is this key's own load, which would wait for itself. */
  isInside(key: Key): boolean {
    return this.entered.includes(key);
  }

  /** Runs work that loads several keys at once. */
  inside<T>(keys: readonly Key[], work: () => T): T {
    const depth = this.entered.length;
    for (const key of keys) this.entered.push(key);
    try {
      return work();
    } finally {
      this.entered.length = depth;
    }
  }

  add(flight: Flight): void {
    this.flights.set(flight.first.target.key, flight);
  }

  /** Returns the flight that has taken this one's place, if any has. */
  remove(flight: Flight): Flight | undefined {
    const { key } = flight.first.target;
    const current = this.flights.get(key);
    if (current !== flight) return current;
    this.flights.delete(key);
    return undefined;
  }

  private measure(call: Call, background: boolean, startedAt: number, ending: Ending): Ending {
    const { meter } = this.cache;
    const duration = now() - startedAt;
    if (ending.failed) meter.loadFailed(call.target.key, duration, ending.value, background);
    else meter.loaded(call.target.key, duration);
    return ending;
  }

  private joinable(call: Call, lease: Lease | undefined): Flight | undefined {
    const flight = this.flights.get(call.target.key);
    return flight?.admits(call, lease) ? flight : undefined;
  }

  /** Whether the lease is held by another process. */
  private isElsewhere(key: Key, lease: Lease | undefined): boolean {
    if (lease === undefined || lease.granted || !this.cache.store.shared) return false;
    const flight = this.flights.get(key);
    return flight?.leader === undefined || flight.lease?.token !== lease.token;
  }
}

function load(call: Call, background: boolean): unknown {
  const { sources } = call.target;
  // A lazy thenable runs its query on each `then`, so it gets exactly one.
  const start = (): unknown => {
    const result = call.load(background);
    return isThenable(result) ? Promise.resolve(result) : result;
  };
  return sources ? sources.run(start) : start();
}
