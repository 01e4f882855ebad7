import { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { MAX_TIMEOUT_MS, now } from '../time/clock.js';

export interface Sweepable {
  /** Nothing in it expires before this time. */
  readonly nextExpiry: number;
  /** Frees at most `limit` expired entries, and tells how many. */
  sweep(limit: number): number;
}

/** The least time between two rounds, so that one round frees many entries. */
const PAUSE = 1000;
/** How many entries and maps a slice deals with before it lets other work run. */
const SLICE = 2000;

/** Weak, so that a map that its user dropped can be collected. */
const watched = new Set<WeakRef<Sweepable>>();
/**
 * Once this many maps are watched, a round starts early, to forget those that were
 * garbage-collected.
 */
let cleanUpAt = SLICE;
/** When the next round has something to do. */
let due = Infinity;
let round: Iterator<void> | undefined;
let alarm: { at: number; timer: NodeJS.Timeout; clear: typeof clearTimeout } | undefined;

/**
 * A timer keeps the async context in which it was set, and this one must not keep a request's. The
 * resource is marked as destroyed so that test runners do not take it for an open handle.
 */
const neutralContext = new AsyncResource('ExpiringMap').emitDestroy();

/** Has the target swept from its `nextExpiry` on. Call it whenever that time gets earlier. */
export function watch(target: WeakRef<Sweepable>, nextExpiry: number): void {
  watched.add(target);
  const time = now();
  due = Math.min(due, watched.size > cleanUpAt ? time : nextExpiry);
  const at = Math.max(due, time + PAUSE);
  // Installing, removing or clearing fake timers leaves a timer that may never fire.
  const isTimerReliable =
    alarm?.clear === clearTimeout && alarm.at > time - PAUSE ? alarm : undefined;
  if (!isTimerReliable || at + 1 < isTimerReliable.at) setAlarm(at - time);
}

function setAlarm(delay: number): void {
  alarm?.clear.call(undefined, alarm.timer);
  const wait = Math.min(Math.ceil(delay), MAX_TIMEOUT_MS);
  const timer = neutralContext.runInAsyncScope(() => setTimeout(runSlice, wait));
  // A browser-like test environment returns a number.
  if (typeof timer === 'object') timer.unref();
  alarm = { at: now() + wait, timer, clear: clearTimeout };
}

function runSlice(): void {
  round ??= sweepAll();
  if (round.next().done) round = undefined;
  if (round) setAlarm(0);
  else if (due < Infinity) setAlarm(Math.max(due - now(), PAUSE));
  else alarm = undefined;
}

/** One round. It yields at the end of each slice. */
function* sweepAll(): Generator<void> {
  let budget = SLICE;
  due = Infinity;
  for (const reference of watched) {
    const target = reference.deref();
    while ((budget -= 1 + (target ? sweep(target, budget) : 0)) <= 0) {
      yield;
      budget = SLICE;
    }
    const next = target?.nextExpiry ?? Infinity;
    if (next === Infinity) watched.delete(reference);
    due = Math.min(due, next);
  }
  cleanUpAt = watched.size * 2 + SLICE;
}

/** An error from `onRemove` has no caller here, and must not end the process. */
function sweep(target: Sweepable, limit: number): number {
  try {
    return target.sweep(limit);
  } catch (error) {
    process.emitWarning('ExpiringMap: "onRemove" threw for an expired entry. Catch its errors.', {
      detail: inspect(error),
    });
    return limit;
  }
}
