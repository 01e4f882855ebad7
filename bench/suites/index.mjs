import { memory } from './memory.mjs';
import { redis } from './redis.mjs';
import { startup } from './startup.mjs';

export const SUITES = { memory, redis, startup };

/** Every row. Its `measure` names a file of measures/ and a function that the file exports. */
export const ROWS = Object.entries(SUITES).flatMap(([suite, { rows, setup }]) =>
  rows.map((row) => ({ targets: [], ...row, suite, setup: { ...setup, ...row.setup } })),
);
