import {
  concatMap,
  defer,
  dematerialize,
  finalize,
  isObservable,
  materialize,
  type Observable,
  tap,
} from 'rxjs';
import type { Engine } from '../../core/engine.js';
import { after, attempt, type Awaitable } from '../../util/awaitable.js';
import { kindOf } from '../cached/result-kind.js';

/** What a method gave: a result, or nothing, because it threw or its Observable ended. */
export type WriteOutcome =
  { readonly value: unknown; readonly mayRollBack?: boolean } | 'failed' | 'ended';

export type AfterWrite = (outcome: WriteOutcome) => Awaitable<void>;

/**
 * Runs a write, then `act`, and only then lets the write's caller resume. The caller of an Observable
 * may resume on any value, so there `act` runs before each value, and again at the end.
 * A failure of `act` is logged: it must not fail the user's write.
 */
export function runWrite(
  write: () => unknown,
  act: AfterWrite,
  engine: Engine,
  where: string,
): unknown {
  const result = writeThenAct(write, act, engine, where);
  // Until the write has ended, the audit must not blame the entries that it is about to invalidate.
  if (result instanceof Promise) return result.finally(engine.audits.noteWrite());
  if (!isObservable(result)) return result;
  return defer(() => result.pipe(finalize(engine.audits.noteWrite())));
}

function writeThenAct(
  write: () => unknown,
  act: AfterWrite,
  engine: Engine,
  where: string,
): unknown {
  const actOnce = (outcome: WriteOutcome): Awaitable<void> =>
    attempt(
      () => act(outcome),
      (error) => engine.reportFailedInvalidation(error, where),
    );
  const safely = (outcome: WriteOutcome): Awaitable<void> => {
    const { follower } = engine.settings;
    if (!follower?.hasOpenTransactions) return actOnce(outcome);
    // The write may be inside one of them. Until that commits, other calls load the old rows again,
    // and its result may never become true, so `@CachePut` must not store it.
    const uncommitted = typeof outcome === 'object' ? { ...outcome, mayRollBack: true } : outcome;
    follower.repeatAtCommit(() => actOnce(uncommitted));
    return actOnce(uncommitted);
  };
  const withoutWaiting = (outcome: WriteOutcome): void => {
    const pending = safely(outcome);
    if (pending === undefined) return;
    engine.invalidator.holdReads(pending);
    engine.background.track(pending);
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

function afterEach(
  source: Observable<unknown>,
  act: AfterWrite,
  onUnsubscribe: (outcome: WriteOutcome) => void,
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
