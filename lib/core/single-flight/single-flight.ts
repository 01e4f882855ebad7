import type { Key } from '../../keys/key.js';
import type { Awaitable } from '../../util/awaitable.js';
import { MostlyEmptyMap } from '../../util/mostly-empty-map.js';
import type { Call } from '../call.js';
import type { Claim, Lease } from '../store.js';
import { Flight, type FlightContext, type InvalidationCheckpoint } from './flight.js';

/**
 * How often a call sees the lease pass to another process, with no entry coming of it, before it loads
 * for itself. Without this limit, a result that is never stored would put all processes in one queue.
 */
const MAX_HANDOVERS = 2;

/** The flights of one cache. It decides whether a call joins a flight or opens one. */
export class SingleFlight {
  private readonly flights = new MostlyEmptyMap<Key, Flight>();
  private readonly context: FlightContext;

  constructor(services: Omit<FlightContext, 'flights' | 'reenter'>) {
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
    const { reporter, writer } = this.context;
    if (shares) reporter.answered('shared', call.target);
    else reporter.missed(call.target, writer.history.missed(key, lease ? 'load' : 'no lease'));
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
    const { reporter, writer } = this.context;
    reporter.missed(call.target, writer.history.missed(call.target.key, 'load'));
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
    // The store may have taken the result already, and the marks that keep it from this call after that.
    if (this.context.follower && !flight.isWaitingForLoad) return undefined;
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
