/** How many `cause`s deep an abort is looked for, since HTTP clients and ORMs wrap their errors. */
const MAX_CAUSES = 4;

/** The abort signals among a call's arguments, also in an options object such as `{ signal }`. */
export function signalsIn(args: readonly unknown[]): AbortSignal[] {
  const signals: AbortSignal[] = [];
  for (const arg of args) {
    if (typeof arg !== 'object' || arg === null) continue;
    const signal: unknown =
      arg instanceof AbortSignal ? arg : Object.getOwnPropertyDescriptor(arg, 'signal')?.value;
    if (signal instanceof AbortSignal) signals.push(signal);
  }
  return signals;
}

/**
 * Whether a load ended because its own caller gave up:
 * - `'certain'`: a signal among the arguments has aborted. The method may have caught the abort and
 *   returned part of a result, so this holds for a success too.
 * - `'likely'`: the arguments show no signal, but the error is an abort. The signal may have come
 *   from a closure or an async context, or it may be the method's own timeout.
 */
export function abortOf(
  args: readonly unknown[],
  error: unknown,
): 'certain' | 'likely' | undefined {
  const signals = args.length === 0 ? undefined : signalsIn(args);
  if (signals?.length) return signals.some((signal) => signal.aborted) ? 'certain' : undefined;
  return isAbortError(error, MAX_CAUSES) ? 'likely' : undefined;
}

function isAbortError(error: unknown, depth: number): boolean {
  if (typeof error !== 'object' || error === null || depth < 0) return false;
  const { name, code, cause } = error as { name?: unknown; code?: unknown; cause?: unknown };
  // Axios reports an abort as ERR_CANCELED.
  return name === 'AbortError' || code === 'ERR_CANCELED' || isAbortError(cause, depth - 1);
}
