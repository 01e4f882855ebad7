let source = performance;
let offset = 0;
/** The last reading of `source` that `follow` took. */
let latest = 0;

// Reading the global `performance` runs a getter, which would cost each hit several nanoseconds. So
// we detect fake timers by these two globals, which are free to read, and which they replace too.
let realSetTimeout: unknown;
let realDate: unknown;

/**
 * Milliseconds on a monotonic clock, so a step of the wall clock changes no age. It follows fake
 * timers whenever they are installed, and never goes back when they are reset or removed.
 */
export function now(): number {
  return setTimeout === realSetTimeout && Date === realDate ? source.now() : follow();
}

/** Reads whichever clock is installed, carrying on from where the previous one stood. */
function follow(): number {
  const current = performance;
  const reading = current.now();
  // The fakes of Jest, Vitest and Sinon carry their `clock`. They start at zero.
  const fake = 'clock' in current;
  if (current !== source || reading < latest) {
    // The offset is a whole number, so that sums of fake milliseconds stay exact.
    offset = Math.ceil(offset + Math.max(source.now(), latest) - (fake ? 0 : reading));
    source = current;
  }
  latest = reading;
  // Adding an offset would allocate a number on each hit, so `now` skips this function only without
  // one.
  realSetTimeout = fake || offset !== 0 ? undefined : setTimeout;
  realDate = Date;
  return reading + offset;
}

/** `setTimeout` fires at once when it is given more than this. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
