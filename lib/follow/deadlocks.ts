import type { WaitTimes } from '../core/follow/follower.js';
import { now } from '../time/clock.js';
import type { LoadWait } from './loads.js';
import type { Transaction } from './transaction.js';

/** How long a transaction may seem to wait for a load. We can see the queue of some pools only. */
const KNOWN_POOL_WAIT_MS = 20;
const UNSEEN_WAIT_MS = 100;
const OTHER_PROCESS_WAIT_MS = 1000;

/**
 * A caller inside a transaction holds a connection, and sends nothing while it waits. So a deadlock
 * needs a transaction that has been idle since before the wait, and a load that lacks a connection or a lock.
 */
export function mayBeBlocked(
  loadWaitsFor: LoadWait | 'other process' | undefined,
  transactions: Iterable<Transaction>,
  { first, last }: WaitTimes,
): boolean {
  const waitingFor = (ms: number): Transaction[] =>
    [...transactions].filter(
      ({ idleSince }) => idleSince <= last && now() - Math.max(idleSince, first) >= ms,
    );
  switch (loadWaitsFor) {
    case 'other process':
      return waitingFor(OTHER_PROCESS_WAIT_MS).length > 0;
    case 'no database':
      return false;
    case 'pool':
      return waitingFor(KNOWN_POOL_WAIT_MS).length > 0;
    case 'locking statement':
      return waitingFor(UNSEEN_WAIT_MS).length > 0;
    case 'statement':
      return waitingFor(UNSEEN_WAIT_MS).some(({ locksTables }) => locksTables);
    case undefined:
      return waitingFor(UNSEEN_WAIT_MS).some(({ hasKnownPool }) => !hasKnownPool);
  }
}
