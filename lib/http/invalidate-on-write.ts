import type { ServerResponse } from 'node:http';
import { concatMap, type Observable, tap } from 'rxjs';
import { attempt, type Awaitable, ignore } from '../util/awaitable.js';

/** Has a write that succeeds invalidate its own path, before its response is sent. */
export function invalidateOnSuccess(
  results: Observable<unknown>,
  raw: ServerResponse,
  answersItself: boolean,
  invalidatePath: () => Awaitable<void>,
): Observable<unknown> {
  const invalidate = (): Awaitable<void> => {
    if (raw.statusCode >= 400) return;
    // An outage has been logged, and the invalidation is applied when the store is back.
    return attempt(invalidatePath, ignore);
  };
  if (answersItself) beforeEnd(raw, invalidate);
  return results.pipe(
    // A write that is abandoned, as after a timeout, may be done all the same.
    tap({ unsubscribe: () => void invalidate() }),
    concatMap((result) => invalidate()?.then(() => result) ?? [result]),
  );
}

/** A handler with `@Res()` ends the response whenever it likes, so the end has to wait. */
function beforeEnd(raw: ServerResponse, work: () => Awaitable<void>): void {
  const end = raw.end.bind(raw) as (...args: unknown[]) => ServerResponse;
  raw.end = (...args: unknown[]) => {
    const pending = work();
    if (pending === undefined) return end(...args);
    pending.then(() => end(...args)).catch((error: unknown) => raw.destroy(error as Error));
    return raw;
  };
}
