import { seeded, zipf } from '../hit-ratio/workloads.mjs';

export const ROWS = 1000;
export const SKEW = 0.9;
export const WRITE_EVERY = 20;
export const CALLERS = 16;

/**
 * Returns a function that makes the next call, and resolves to whether its answer was stale. Every
 * subject gets the same calls. An author's name is a version, which each write raises. An answer is
 * stale if it is older than a write that had been awaited when the call began.
 */
export function workload({ read, write }) {
  const random = seeded(1);
  const popular = zipf(ROWS, SKEW, random);
  const versions = new Uint32Array(ROWS + 1);
  const writes = [];
  return async () => {
    const id = popular() + 1;
    if (random() < 1 / WRITE_EVERY) {
      // The writes of one row wait for each other, or their order would be unknown.
      await (writes[id] = Promise.resolve(writes[id]).then(async () => {
        await write(id, String(versions[id] + 1));
        versions[id]++;
      }));
      return false;
    }
    const awaited = versions[id];
    const row = await read(id);
    if (row.id !== id) throw new Error(`Asked for row ${id}, and got row ${row.id}.`);
    return (Number((row.author ?? row).name) || 0) < awaited;
  };
}
