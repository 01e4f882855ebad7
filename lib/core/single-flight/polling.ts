import { MAX_TIMEOUT_MS } from '../../time/clock.js';
import { after } from '../../util/awaitable.js';
import { type Call, claim } from '../call.js';
import type { Claim, StoreCache } from '../store.js';

export const FIRST_POLL_MS = 2;
const MAX_POLL_MS = 500;

/** The pause grows fast up to 50 ms. After that it stays near an eighth of the time waited so far. */
export function nextPollMs(pollMs: number): number {
  return Math.min(pollMs * (pollMs < 50 ? 1.5 : 1.125), MAX_POLL_MS);
}

/** Asks the store, after a pause, whether the call's entry is there or its lease is free. */
export function pollAfter(
  pauseMs: number,
  storage: StoreCache,
  call: Call,
  onReply: (claimed: Claim) => void,
): NodeJS.Timeout {
  const poll = (): void => void after(claim(storage, call, 'poll'), onReply);
  return setTimeout(poll, Math.min(Math.ceil(pauseMs), MAX_TIMEOUT_MS));
}
