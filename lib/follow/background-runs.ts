import type { Applications } from './applications.js';
import type { Load } from './load.js';
import type { Transaction } from './transaction.js';

/**
 * The core starts no background run that has a transaction in its arguments or its async context. One
 * that is in a closure shows only here, when the run sends a statement.
 */
export function warnOfBackgroundRun(
  sender: Load | undefined,
  { beganIn }: Transaction,
  applications: Pick<Applications, 'warn'>,
): void {
  for (const load of sender?.withOuterLoads() ?? []) {
    if (load.backgroundRunOf === undefined || [...(beganIn?.withOuterLoads() ?? [])].includes(load))
      continue;
    applications.warn(
      `${load.backgroundRunOf} ran in the background, and sent a statement in a transaction that it ` +
        'did not begin. Pass the transaction as an argument, or turn "audit", "refreshAhead", ' +
        '"staleWhileRevalidate" and "staleIfSlow" off for this call.',
    );
  }
}
