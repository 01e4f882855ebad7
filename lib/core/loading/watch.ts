import { LONGEST_TIMEOUT, now } from '../../time/clock.js';
import { handOut, hold } from '../../values/isolation.js';
import { after } from '../awaitable.js';
import type { Claim } from '../store.js';
import { type Flight, inScope, type Waiter } from './flight.js';

const FIRST_POLL = 2;
const LONGEST_POLL = 50;

/**
 * Looks after a flight's idle waiters. While another process loads, it asks the store until the
 * entry is there. Once a load has run for `maxWait`, it has one waiter start another.
 */
export function watch(flight: Flight, handovers: number, poll = FIRST_POLL): void {
  const idle = flight.waiters.find((waiter) => waiter.idle);
  flight.watched = idle !== undefined;
  if (idle === undefined) return;

  const { maxWait } = idle.call.target.rules;
  const patience = flight.leader ? flight.startedAt + maxWait - now() : 0;
  if (patience === Infinity) return;
  const look = (): void => {
    if (flight.ended) return;
    void after(flight.cache.claim(idle.call), (claim) => {
      react(flight, idle, claim, handovers);
      if (!flight.ended) watch(flight, handovers, Math.min(poll * 1.5, LONGEST_POLL));
    });
  };
  flight.watchTimer = setTimeout(
    look,
    Math.min(Math.ceil(patience > 0 ? patience : poll), LONGEST_TIMEOUT),
  );
  // A load in this process keeps it alive by itself. Waiting for another process has to.
  if (flight.leader) flight.watchTimer.unref();
}

function react(flight: Flight, claimant: Waiter, claim: Claim, handovers: number): void {
  const { entry, lease } = claim;
  const { cache } = flight;
  if (flight.ended || !claimant.idle) {
    const isNew = lease?.granted && lease.token !== flight.lease?.token;
    if (isNew) void cache.entries.release(claimant.call.target.key, lease);
  } else if (lease === undefined && entry !== undefined && entry.ttl > 0) {
    const held = hold(entry.value, claimant.call.target.rules.isolation);
    for (const { call, resolve } of leave(flight)) {
      resolve(cache.use(call, { ...entry, value: handOut(held) }));
    }
  } else if (lease !== undefined && lease.token !== flight.lease?.token) {
    // The old lease is gone, and a load under it can no longer be stored. It may still end first.
    for (const waiter of leave(flight)) {
      const own = { ...lease, granted: lease.granted && waiter === claimant };
      const enter = (): unknown =>
        cache.loads.enter(waiter.call, { entry, lease: own }, waiter.background, handovers + 1);
      inScope(waiter, () => {
        new Promise((resolve) => resolve(enter())).then(waiter.resolve, waiter.reject);
      });
    }
  } else if (lease === undefined || lease.granted) {
    if (flight.leader || lease) flight.warnOfMaxWait(claimant);
    flight.takeOver(claimant);
  }
}

function leave(flight: Flight): Waiter[] {
  const idle = flight.waiters.filter((waiter) => waiter.idle);
  for (const waiter of idle) waiter.idle = false;
  if (flight.leader === undefined) flight.cache.loads.remove(flight);
  return idle;
}
