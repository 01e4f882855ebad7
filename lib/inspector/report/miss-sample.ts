import { hashKey } from '../../expiring-map/policies/hash.js';
import type { Key } from '../../keys/key.js';
import { now } from '../../time/clock.js';

const MAX_KEYS = 512;

/** Why a cache misses. The three shares add up to one. */
export interface MissSummary {
  /** The key had not been asked for before. */
  readonly first: number;
  /** It had missed less than a TTL earlier, so its entry was evicted, invalidated or never stored. */
  readonly early: number;
  /** It had missed before, and its entry has had time to expire. */
  readonly late: number;
  /** An estimate of how many different keys have missed. */
  readonly keys: number;
}

/**
 * Follows every miss of a few keys, picked by their hash, which is all that it keeps of them. When
 * they get too many it keeps half, so the sample stays bounded and fair however long a key takes to
 * come back (Waldspurger et al., "Efficient MRC Construction with SHARDS", FAST 2015).
 */
export class MissSample {
  private readonly keys = new Map<number, { missedAt: number; early: number; late: number }>();
  /** One key in this many is followed. */
  private stride = 1;

  constructor(private readonly ttl: number) {}

  add(key: Key): void {
    const hash = hashKey(key);
    if (hash % this.stride !== 0) return;
    const time = now();
    const known = this.keys.get(hash);
    if (known) {
      known[time - known.missedAt < this.ttl ? 'early' : 'late']++;
      known.missedAt = time;
      return;
    }
    this.keys.set(hash, { missedAt: time, early: 0, late: 0 });
    if (this.keys.size > MAX_KEYS) this.halve();
  }

  summary(): MissSummary {
    const first = this.keys.size;
    let early = 0;
    let late = 0;
    for (const key of this.keys.values()) {
      early += key.early;
      late += key.late;
    }
    const all = first + early + late;
    return { first: first / all, early: early / all, late: late / all, keys: first * this.stride };
  }

  private halve(): void {
    this.stride *= 2;
    for (const hash of this.keys.keys()) if (hash % this.stride !== 0) this.keys.delete(hash);
  }
}
