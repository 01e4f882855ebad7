import { ignore } from '../util/awaitable.js';

/** Stops waiting for the work after `ms`, and rejects. The work itself goes on. */
export function withTimeout<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer within ${ms} ms`)), ms);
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
