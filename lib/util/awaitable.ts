/** A value, or a promise of it. A memory store answers at once, and a shared store later. */
export type Awaitable<T> = T | Promise<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** `then` for an `Awaitable`. If the value is ready, `next` runs at once. */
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

/** Joins steps that may be synchronous or not into one, which starts them all and waits for them. */
export function together(steps: readonly (() => Awaitable<void>)[]): () => Awaitable<void> {
  return () => all(steps.map((step) => step()));
}
