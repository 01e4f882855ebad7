/**
 * How long a heartbeat lets a process answer from its local copy, in milliseconds. It is not an
 * option: a writer that finds the record lost must know how long anyone may still rely on it.
 */
export const HEARTBEAT_LIFE = 2000;

/** How long a lease keeps other loads from starting after its holder was last heard from. */
export const LEASE_LIFE = 3000;

/** How long a lapsed lease still accepts its result, provided that nobody took it over. */
export const LEASE_KEPT = 300_000;

/** How long an invalidation that its process never finishes keeps entries from being stored. */
export const OPENING_LIFE = 2 * HEARTBEAT_LIFE;

/** Resolves when `work` has settled either way, or after `ms`. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      resolve();
    };
    const timer = setTimeout(done, ms);
    work.then(done, done);
  });
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
