import type { ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { concatMap, type Observable, tap } from 'rxjs';
import { attempt, ignore } from '../core/awaitable.js';
import type { Awaitable } from '../core/store.js';
import type { Reply } from './platforms/reply.js';
import type { HttpRequest } from './requests/request.js';
import type { Route } from './routes/route.js';
import type { Site } from './routes/site.js';

/** Has a write that succeeds invalidate its own path, before its response is sent. */
export function invalidating(
  site: Site,
  route: Route,
  context: ExecutionContext,
  { raw }: Reply,
  results: Observable<unknown>,
): Observable<unknown> {
  const tags = site.pathTags(context.getArgByIndex<HttpRequest>(0));
  const invalidate = (): Awaitable<void> => {
    if (raw.statusCode >= 400) return;
    // An outage has been logged, and the invalidation is applied when the store is back.
    return attempt(() => site.home.engine.invalidateTags(tags), ignore);
  };
  if (route.answersItself) beforeEnd(raw, invalidate);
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
