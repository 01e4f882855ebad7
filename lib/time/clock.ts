let source = performance;
let offset = 0;
/** The last reading of `source` that `follow` took. */
let latest = 0;

// The global `performance` is a getter that would cost each hit several nanoseconds, where these
// two cost nothing. Fake timers replace them too, so while they stand, the real clock is in place.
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
    // A whole offset keeps sums of fake milliseconds exact.
    offset = Math.ceil(offset + Math.max(source.now(), latest) - (fake ? 0 : reading));
    source = current;
  }
  latest = reading;
  // Adding an offset would allocate a number on each hit, so the short way is for when there is none.
  realSetTimeout = fake || offset !== 0 ? undefined : setTimeout;
  realDate = Date;
  return reading + offset;
}

/** `setTimeout` fires at once when it is given more than this. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
