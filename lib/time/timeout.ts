import { ignore } from '../util/awaitable.js';

const STEP_MS = 100;

/**
 * Stops waiting for the work after `ms`, and rejects. The work itself goes on. It waits in steps, so
 * that seconds in which our own process was blocked count as one step, and are not held against the work.
 */
export function withTimeout<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout;
    const wait = (left: number): void => {
      timer = setTimeout(
        () =>
          left > STEP_MS ? wait(left - STEP_MS) : reject(new Error(`no answer within ${ms} ms`)),
        Math.min(left, STEP_MS),
      );
    };
    wait(ms);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** Resolves when the work has succeeded or failed, or after `ms`. */
export function waitAtMost(ms: number, work: Promise<unknown>): Promise<void> {
  return withTimeout(ms, work).then(ignore, ignore);
}

/** Unlike that of `node:timers/promises`, this one follows fake timers. */
export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
