import { inspect } from 'node:util';
import type { StoreRecipe } from '../../core/store.js';
import type { Awaitable } from '../../util/awaitable.js';
import { entryChecks } from './entries.js';
import { invalidationChecks } from './invalidation.js';
import { leaseChecks } from './leases.js';
import { limitChecks } from './limits.js';
import { markChecks } from './marks.js';
import { type ContractCheck, Peer } from './peer.js';
import { positionChecks } from './positions.js';
import { raceChecks } from './races.js';
import { updateChecks } from './updates.js';

export interface StoreContractOptions {
  /**
   * Whether a shared store settles races between processes, and holds its limits across them. With
   * `false`, those cases run within one process. Default: `true`.
   *
   * @example atomicAcrossProcesses: false
   */
  readonly atomicAcrossProcesses?: boolean;
}

export interface StoreContractCase {
  readonly name: string;
  /** Rejects with an `AssertionError` if the store breaks the contract. */
  readonly run: () => Promise<void>;
}

const CHECKS = {
  ...entryChecks,
  ...leaseChecks,
  ...invalidationChecks,
  ...positionChecks,
  ...raceChecks,
  ...limitChecks,
  ...updateChecks,
  ...markChecks,
};

/**
 * The cases that every store must pass, for any test runner. They need real timers.
 *
 * Each case calls `createRecipe` once, for a place that holds nothing yet. It opens a shared store's
 * recipe twice, to stand for two processes.
 *
 * @example
 * for (const { name, run } of storeContract(() => myStore())) test(name, run);
 */
export function storeContract(
  createRecipe: () => Awaitable<StoreRecipe>,
  options: StoreContractOptions = {},
): StoreContractCase[] {
  const { atomicAcrossProcesses = true, ...unknown } = options;
  if (typeof createRecipe !== 'function') {
    throw new TypeError('storeContract takes a function that returns a recipe: () => myStore().');
  }
  if (typeof atomicAcrossProcesses !== 'boolean' || Object.keys(unknown).length > 0) {
    throw new TypeError(
      `storeContract has one option, the boolean "atomicAcrossProcesses". Got ${inspect(options)}.`,
    );
  }
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    run: async () => runCheck(check, await createRecipe(), atomicAcrossProcesses),
  }));
}

async function runCheck(check: ContractCheck, recipe: StoreRecipe, atomic: boolean): Promise<void> {
  const peers = [await Peer.open(recipe)];
  try {
    const [here] = peers;
    if (here.store.shared) peers.push(await Peer.open(recipe));
    const there = peers[1] ?? here;
    await Promise.all(peers.map((peer) => peer.ready()));
    await check({ here, there, rival: atomic ? there : here });
  } finally {
    for (const peer of peers) await peer.store.close?.();
  }
}
