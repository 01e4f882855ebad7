/**
 * How long a heartbeat lets a process answer from its local copies. It is not an option: a writer
 * that finds the shard state lost must know how long other processes may still rely on it.
 */
export const HEARTBEAT_LIFE_MS = 2000;

/** How long a lease keeps other loads from starting after its holder was last heard from. */
export const LEASE_LIFE_MS = 3000;

/** How long a lapsed lease still accepts its result, provided that nobody took it over. */
export const LEASE_KEPT_MS = 300_000;

/** How long a fence lasts if the process that put it up never lifts it. */
export const FENCE_LIFE_MS = 2 * HEARTBEAT_LIFE_MS;
