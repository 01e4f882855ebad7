import type { EndedLoad, Refusal } from '../core/follow/follower.js';
import type { LoadHistory } from './load-history.js';
import type { LoadState, Refused } from './load-state.js';
import { IF_LASTING, type RefusalReason, REFUSALS } from './refusals.js';

/** What is known of a load that has ended. */
export interface Facts {
  readonly ended: EndedLoad;
  readonly state: LoadState | undefined;
  readonly history: LoadHistory;
  /** It has a database's tags, from a statement of its own or from an entry that it has used. */
  readonly hasRead: boolean;
  readonly hasUnknownDriver: boolean;
  readonly overlapsPrismaBatch: boolean;
  /** The answer to somebody else's statement has resumed it, so it was waiting for that statement. */
  readonly wasResumed: boolean;
}

interface Case {
  /** The name of the refusal, or the refusal that was noted while the load ran. */
  readonly find: (facts: Facts) => RefusalReason | Refused | false | undefined;
  /**
   * - `outer loads`: nothing that is built on the result is stored either.
   * - `this load`: an outer load is judged by itself. Waiting calls still load for themselves.
   * - `the entry`: the same, but they may have its error.
   */
  readonly reach: 'outer loads' | 'this load' | 'the entry';
}

/** The first case that holds keeps the load from being stored. refusals.ts explains each name. */
const CASES: readonly Case[] = [
  { find: (facts) => facts.hasUnknownDriver && 'patch-failed', reach: 'outer loads' },
  { find: ({ state }) => state?.refused, reach: 'outer loads' },
  { find: (facts) => facts.overlapsPrismaBatch && 'prisma-batch', reach: 'outer loads' },
  { find: ({ state }) => Boolean(state?.reading) && 'unfinished-read', reach: 'outer loads' },
  {
    find: ({ ended, state }) => !ended.hasPartition && state?.refusedForAllTenants,
    reach: 'this load',
  },
  {
    find: ({ ended, state }) =>
      !ended.hasPartition && Boolean(state?.unjudged) && 'unknown-session',
    reach: 'this load',
  },
  {
    // A load may fail before its first statement, so a failure shows nothing.
    find: ({ hasRead, wasResumed, ended }) =>
      !hasRead && wasResumed && !ended.hasFailed && 'shared-statement',
    reach: 'outer loads',
  },
  {
    find: ({ hasRead, wasResumed, history }) =>
      !hasRead && (wasResumed || history.readsDatabase) && 'no-statement',
    reach: 'the entry',
  },
];

export function refusalOf(facts: Facts): Refusal | undefined {
  for (const { find, reach } of CASES) {
    const found = find(facts);
    if (!found) continue;
    const { reason, warning = REFUSALS[reason] }: Partial<Refused> & Pick<Refused, 'reason'> =
      typeof found === 'string' ? { reason: found } : found;
    if (reach === 'outer loads') facts.ended.load.keepPrivate();
    const ifLasting = warning === undefined ? IF_LASTING[reason] : undefined;
    return { reason, warning, ifLasting, sharesError: reach === 'the entry' };
  }
  return undefined;
}
