import { processWide } from '../../util/process-wide.js';
import { bytesText, HEAP_LIMIT } from '../../values/heap-limit.js';
import { ByteBudget } from './byte-budget.js';

// When a test file ends, Jest disables the properties of each global object. Caches are collected
// after that and then leave the budget, so the budget must not be such an object itself.
const shared = processWide('default-budget', () => ({
  budget: new ByteBudget(Math.floor(HEAP_LIMIT / 4), noteEviction),
  evictions: new Map<string, number>(),
}));

/**
 * The limit on all entries in memory for which the user has written no limit in bytes. A process has
 * one heap, so its applications and the standalone engine all share one budget.
 */
export const defaultBudget = shared.budget;

/** How many entries the default budget has evicted, by the name of their cache. */
export const budgetEvictions = shared.evictions;

export const BUDGET_TEXT = `${bytesText(defaultBudget.bytes)}, a quarter of the heap's limit`;

export const BUDGET_REMEDY =
  'Cache smaller results, give the largest cache a "maxBytes" of its own, or raise ' +
  '--max-old-space-size.';

function noteEviction(cache: string, warn: (message: string) => void): void {
  const isFirst = budgetEvictions.size === 0;
  budgetEvictions.set(cache, (budgetEvictions.get(cache) ?? 0) + 1);
  if (!isFirst) return;
  warn(
    `The entries in memory have filled their budget of ${BUDGET_TEXT}. Entries are evicted from ` +
      `the largest cache, which is ${cache}. ${BUDGET_REMEDY}`,
  );
}
