import type { EntryInfo } from '../../core/store.js';
import type { Reply } from '../platforms/reply.js';
import { secondsOfAge } from './lifetime.js';

/* `X-Cache`, `Age` and `Cache-Status` (RFC 9211). */

const NAME = 'nestjs-cached';

/** A stale entry shows as a `ttl` below zero. */
export function markHit(reply: Reply, { age, ttl }: EntryInfo): void {
  mark(reply, 'HIT', ttl === Infinity ? 'hit' : `hit; ttl=${Math.floor(ttl / 1000)}`);
  addAge(reply, Math.max(0, Math.floor(age / 1000)));
}

/** The request waited for another's run of the handler. */
export function markCollapsed(reply: Reply): void {
  mark(reply, 'HIT', 'fwd=miss; collapsed');
  addAge(reply, 0);
}

/** `detail` says why the response is not stored. */
export function markMiss(reply: Reply, wasAskedFor: boolean, detail?: string): void {
  const forward = wasAskedFor ? 'fwd=request' : 'fwd=miss';
  mark(reply, 'MISS', detail === undefined ? forward : `${forward}; detail=${detail}`);
}

export function markBypass(reply: Reply, detail: string): void {
  mark(reply, 'BYPASS', `fwd=bypass; detail=${detail}`);
}

/** A handler that passes on another server's response may have given it an age already. */
function addAge(reply: Reply, seconds: number): void {
  reply.set('age', String(secondsOfAge(reply.header('age')) + seconds));
}

function mark(reply: Reply, outcome: string, parameters: string): void {
  reply.set('x-cache', outcome);
  reply.set('cache-status', `${NAME}; ${parameters}`);
}
