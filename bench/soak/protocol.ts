export interface WorkerSettings {
  readonly cacheUrl: string;
  /** A second Redis, which is never disturbed. It holds the versions and what was acknowledged. */
  readonly truthUrl: string;
  readonly local: boolean;
  /** The released build's entry points, for a worker that runs it in place of today's code. */
  readonly release?: { readonly main: string; readonly redis: string };
  readonly seed: number;
}

export interface Counts {
  reads: number;
  loads: number;
  invalidations: number;
  /** Invalidations that rejected with `CacheUnavailableError`, and so promised nothing. */
  unacknowledged: number;
}

/** What a worker tells the soak. Counts are those since the last. It weighs its heap when asked. */
export type Message =
  | { readonly counts: Counts }
  | { readonly heapBytes: number }
  | { readonly staleRead: string }
  | { readonly failedCall: string };

export function noCounts(): Counts {
  return { reads: 0, loads: 0, invalidations: 0, unacknowledged: 0 };
}

/** Seeded whole numbers from 0 up to a bound, from a linear congruential generator. */
export function randomFrom(seed: number): (bound: number) => number {
  let state = Math.imul(seed, 0x9e3779b1);
  return (bound) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
