import type { Awaitable } from './store.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** `then` for a value that may be ready: a memory store keeps the whole read path synchronous. */
export function after<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** `try` and `catch` for work that may be synchronous or not. */
export function attempt<T>(
  work: () => Awaitable<T>,
  recover: (error: unknown) => Awaitable<T>,
): Awaitable<T> {
  try {
    const result = work();
    return result instanceof Promise ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** Waits for all, also when one fails, and then rejects with the first failure. */
export function all(results: readonly Awaitable<unknown>[]): Awaitable<void> {
  const pending = results.filter((result) => result instanceof Promise);
  if (pending.length === 0) return;
  return Promise.allSettled(pending).then((outcomes) => {
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  });
}

export function ignore(): undefined {
  return undefined;
}
