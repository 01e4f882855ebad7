let source = performance;
let offset = 0;

/**
 * Milliseconds on a monotonic clock, so a step of the wall clock changes no age.
 *
 * Fake timers replace the global `performance` with one that starts at zero. The clock follows
 * whichever is installed, and carries on from where the previous one stood.
 */
export function now(): number {
  const current = performance;
  if (current !== source) {
    offset += source.now() - current.now();
    source = current;
  }
  return current.now() + offset;
}

/** `setTimeout` fires at once when it is given more than this. */
export const LONGEST_TIMEOUT = 2 ** 31 - 1;
