import type { AsyncResource } from 'node:async_hooks';
import { now } from '../../time/clock.js';
import { after } from '../../util/awaitable.js';
import { fromStored, toStored } from '../../values/isolation.js';
import { sharingOf } from '../../values/sharing.js';
import type { CacheWriter, LoadResult } from '../cache-writer.js';
import { cachesErrors, holdsError, holdsErrorOfOthers } from '../cached-errors.js';
import { answerFromEntry, type Call, claim, type LoadOutcome } from '../call.js';
import type { Follower, TagTest } from '../follow/follower.js';
import type { LoadRunner } from '../load-runner.js';
import type { Reporter } from '../observing/reporter.js';
import type { Claim, Entry, StoreCache } from '../store.js';

export interface DeliveryContext {
  readonly storage: StoreCache;
  readonly runner: LoadRunner;
  readonly writer: Pick<CacheWriter, 'commitResult' | 'history'>;
  readonly reporter: Reporter;
  readonly follower: Follower | undefined;
  /** Has the call join another flight, or open one. */
  readonly reenter: (call: Call, claimed: Claim, background: boolean, handovers: number) => unknown;
}

export interface Waiter {
  readonly call: Call;
  readonly background: boolean;
  /** It has no load of its own yet, in this flight or another. */
  isIdle: boolean;
  /** A commit may have come between the load's start and this call. See `Flight.isLate`. */
  readonly isLate: boolean;
  /**
   * Whether a write that was under way at the call, or is now, touches the result. The caller may be
   * inside its transaction, or may have seen its commit.
   */
  readonly isPending: TagTest | undefined;
  /** The caller's async context. A load that starts for it later runs there, not in another's. */
  readonly scope: AsyncResource | undefined;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** Gives the waiters the entry that another process has stored, each its own copy. */
export function deliverEntry(
  context: DeliveryContext,
  waiters: readonly Waiter[],
  asker: Waiter,
  entry: Entry,
): void {
  if (holdsError(entry)) {
    for (const waiter of waiters) {
      if (cachesErrors(waiter.call))
        answerInScope(waiter, () => answerFromEntry(waiter.call, entry));
      else loadAlone(context, waiter);
    }
    return;
  }
  const { isolation } = asker.call.target.options;
  const others = waiters.filter((waiter) => waiter !== asker);
  asker.resolve(answerFromEntry(asker.call, entry));
  if (others.length === 0) return;

  const { refusal, sharedType } = sharingOf(entry.value, isolation);
  context.reporter.sharedObject(sharedType);
  const stored = refusal === undefined ? toStored(entry.value, isolation) : undefined;
  for (const waiter of others) {
    if (refusal !== undefined) loadAlone(context, waiter);
    else waiter.resolve(answerFromEntry(waiter.call, { ...entry, value: fromStored(stored) }));
  }
}

/** Gives the call that loaded its own value, and each other waiter a copy. */
export function deliverResult(
  context: DeliveryContext,
  waiters: readonly Waiter[],
  winner: Waiter,
  result: LoadResult,
): void {
  const { failed, value, sharedWith } = result;
  // The snapshot is taken before any caller resumes, so that none sees another's changes.
  const needsCopies = waiters.length > 1 && !failed && sharedWith !== 'nobody';
  const stored = needsCopies ? toStored(value, winner.call.target.options.isolation) : value;
  if (needsCopies) context.reporter.sharedObject(result.sharedType);
  for (const waiter of waiters) {
    const mayShare =
      sharedWith === 'all' ||
      (sharedWith === 'same loader' && waiter.call.loader === winner.call.loader);
    const mayBeOld = waiter.isLate && !result.stored;
    const isHidden = waiter.isPending?.(result.tags) === true;
    if (waiter === winner) settle(waiter, result, value);
    else if (mayShare && !isHidden && !mayBeOld) settle(waiter, result, fromStored(stored));
    else if (waiter.isIdle && mayBeOld) startOver(context, waiter);
    else if (waiter.isIdle) loadAlone(context, waiter);
    waiter.isIdle = false;
  }
}

function startOver({ storage, reenter }: DeliveryContext, waiter: Waiter): void {
  const { call, background } = waiter;
  const answer = (claimed: Claim): unknown =>
    claimed.entry && claimed.entry.ttl > 0 && !holdsErrorOfOthers(claimed.entry, call)
      ? answerFromEntry(call, claimed.entry)
      : reenter(call, claimed, background, 1);
  answerInScope(waiter, () => after(claim(storage, call), answer));
}

/** Runs a load whose result is for this waiter only, and is not stored. */
export function loadAlone(context: DeliveryContext, waiter: Waiter): void {
  waiter.isIdle = false;
  const onEnd = (outcome: LoadOutcome): void => answerAlone(context, waiter, outcome);
  inScopeOf(waiter, () => {
    const outcome = context.runner.run(waiter.call, waiter.background, now(), onEnd);
    if (outcome) onEnd(outcome);
  });
}

export function answerAlone(context: DeliveryContext, waiter: Waiter, outcome: LoadOutcome): void {
  const result = context.writer.commitResult(waiter.call.target, outcome, {}, false);
  void after(result, (own) => settle(waiter, own, own.value));
}

export function inScopeOf({ scope }: Waiter, work: () => void): void {
  if (scope) scope.runInAsyncScope(work);
  else work();
}

export function answerInScope(waiter: Waiter, answer: () => unknown): void {
  inScopeOf(waiter, () => {
    new Promise((resolve) => resolve(answer())).then(waiter.resolve, waiter.reject);
  });
}

function settle(waiter: Waiter, result: LoadResult, value: unknown): void {
  if (!waiter.background) waiter.call.target.dependencies.passToCaller(result.tags, result.ttl);
  if (result.failed) waiter.reject(value);
  else waiter.resolve(value);
}
