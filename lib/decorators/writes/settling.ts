import { concatMap, dematerialize, isObservable, materialize, type Observable, tap } from 'rxjs';
import { after, attempt } from '../../core/awaitable.js';
import type { Engine } from '../../core/engine.js';
import { CacheUnavailableError, messageOf } from '../../core/errors.js';
import type { Awaitable } from '../../core/store.js';
import { kindOf } from '../cached/kind.js';

/** What a method gave: a result, or nothing, because it threw or its Observable ended. */
export type Settled = { readonly value: unknown } | 'failed' | 'ended';

/**
 * Runs a write, and `act` after it settles and before its caller resumes. The caller of an Observable
 * may resume on any value, so there it acts before each value, and again at the end.
 * A failure of `act` is logged: it must not fail the user's write.
 */
export function afterWrite(
  write: () => unknown,
  act: (settled: Settled) => Awaitable<void>,
  engine: Engine,
  where: string,
): unknown {
  const safely = (settled: Settled): Awaitable<void> =>
    attempt(
      () => act(settled),
      (error) => report(error, engine, where),
    );
  const withoutWaiting = (settled: Settled): void => {
    const pending = safely(settled);
    if (pending) engine.holdReads(pending);
  };

  let result: unknown;
  try {
    result = write();
  } catch (error) {
    withoutWaiting('failed');
    throw error;
  }
  switch (kindOf(result)) {
    case 'promise':
      return Promise.resolve(result).then(
        (value) =>
          // An `async` method may have written already, or leave that to the Observable it returns.
          isObservable(value)
            ? after(safely('ended'), () => afterEach(value, safely, withoutWaiting))
            : after(safely({ value }), () => value),
        async (error: unknown) => {
          await safely('failed');
          throw error;
        },
      );
    case 'observable':
      return afterEach(result as Observable<unknown>, safely, withoutWaiting);
    case 'sync':
      withoutWaiting({ value: result });
      return result;
  }
}

/** An outage has been logged by its store, which keeps the invalidation until it is back or closed. */
export function report(error: unknown, engine: Engine, where: string): void {
  if (error instanceof CacheUnavailableError && !engine.closed) return;
  engine.monitor.log.error(`${where} failed, so entries may be out of date: ${messageOf(error)}`);
}

function afterEach(
  source: Observable<unknown>,
  act: (settled: Settled) => Awaitable<void>,
  onUnsubscribe: (settled: Settled) => void,
): Observable<unknown> {
  return source.pipe(
    materialize(),
    concatMap((signal) => {
      const { kind } = signal;
      const pending = act(
        kind === 'N' ? { value: signal.value } : kind === 'C' ? 'ended' : 'failed',
      );
      return pending ? pending.then(() => signal) : [signal];
    }),
    dematerialize(),
    tap({ unsubscribe: () => onUnsubscribe('ended') }),
  );
}
