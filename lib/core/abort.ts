import { types } from 'node:util';
import { ownValue } from '../values/prototypes.js';
import type { LoadOutcome } from './call.js';

/* Tells a load that failed for everybody from one that its own caller gave up. */

/** How many `cause`s deep an abort is looked for, since HTTP clients and ORMs wrap their errors. */
const MAX_CAUSES = 4;
const NO_SIGNALS: readonly AbortSignal[] = [];

/**
 * - `'certain'`: a signal among the arguments has aborted. The method may have caught the abort and
 *   returned part of a result, so this holds for a load that succeeded too.
 * - `'likely'`: the arguments show no signal, but the error is an abort. The signal may have come
 *   from a closure or an async context, or it may be the method's own timeout.
 */
export type Abort = 'certain' | 'likely';

export function abortOf(
  args: readonly unknown[],
  { failed, value }: LoadOutcome,
): Abort | undefined {
  const signals = signalsIn(args);
  if (signals.length > 0) return signals.some(isAborted) ? 'certain' : undefined;
  return failed && isAbortError(value, MAX_CAUSES) ? 'likely' : undefined;
}

export function hasAborted(args: readonly unknown[]): boolean {
  return signalsIn(args).some(isAborted);
}

/** What the caller aborted with. */
export function abortReason(args: readonly unknown[]): unknown {
  return signalsIn(args).find(isAborted)?.reason;
}

/** Calls `listener`, never synchronously, if the caller aborts. Returns the way to stop listening. */
export function onCallerAbort(
  args: readonly unknown[],
  listener: () => void,
): (() => void) | undefined {
  const signals = signalsIn(args);
  if (signals.length === 0) return undefined;
  for (const signal of signals) signal.addEventListener('abort', listener);
  if (signals.some(isAborted)) void Promise.resolve().then(listener);
  return () => {
    for (const signal of signals) signal.removeEventListener('abort', listener);
  };
}

/** The abort signals among a call's arguments, also in an options object such as `{ signal }`. */
function signalsIn(args: readonly unknown[]): readonly AbortSignal[] {
  let signals = NO_SIGNALS;
  for (const arg of args) {
    if (typeof arg !== 'object' || arg === null || types.isProxy(arg)) continue;
    const signal = arg instanceof AbortSignal ? arg : ownValue(arg, 'signal');
    if (signal instanceof AbortSignal) signals = [...signals, signal];
  }
  return signals;
}

function isAborted(signal: AbortSignal): boolean {
  return signal.aborted;
}

function isAbortError(error: unknown, depth: number): boolean {
  if (typeof error !== 'object' || error === null || depth < 0 || types.isProxy(error))
    return false;
  const { name, code, cause } = error as { name?: unknown; code?: unknown; cause?: unknown };
  // Axios reports an abort as ERR_CANCELED.
  return name === 'AbortError' || code === 'ERR_CANCELED' || isAbortError(cause, depth - 1);
}
