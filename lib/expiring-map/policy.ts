import type { Slot } from './slots.js';

export const POLICY_NAMES = ['lru', 'lfu', 'fifo', 'tinylfu'] as const;

/** Decides which entry is evicted when a limit is reached. */
export type PolicyName = (typeof POLICY_NAMES)[number];

/** Ranks the entries of one map. Everything but `order` takes constant time, amortised. */
export interface Policy {
  add(slot: Slot): void;
  /** The entry was read or overwritten. It is the hot path: it allocates nothing. */
  touch(slot: Slot): void;
  remove(slot: Slot): void;
  /** Names the entry that is now evicted: never `spared`, and `NONE` if there is no other. */
  victim(spared: Slot): Slot;
  /** Every entry, the least worth keeping first. */
  order(): Iterable<Slot>;
}
