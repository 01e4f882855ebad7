import { processWide } from '../../../util/process-wide.js';
import { asPg, PG } from './find-pg.js';
import { type PgClient, queueOf } from './pg.js';
import { patchCopies } from '../../../patching/installed.js';
import { wrapMethod } from '../../../patching/wrap-method.js';

const MAY_WRITE = /\b(insert|update|delete|merge|truncate|copy|alter|drop|call|do|refresh)\b/i;

const early = processWide('early pg writes', () => ({
  isSeen: false,
  undo: undefined as (() => void) | undefined,
}));

/** Until a follower starts, notes only whether anything is written. Returns the way to stop. */
export function watchEarlyWrites(): () => void {
  early.undo ??= patchCopies(PG, noteWrites);
  return () => void takeEarlyWrites();
}

function noteWrites(copy: unknown): (() => void)[] {
  const pg = asPg(copy);
  if (!pg || !('_pulseQueryQueue' in pg.Client.prototype)) return [];
  return [
    wrapMethod(
      'pg client',
      pg.Client.prototype,
      '_pulseQueryQueue',
      (pulse) =>
        function (this: PgClient) {
          early.isSeen ||= MAY_WRITE.test(queueOf(this).at(-1)?.text ?? '');
          pulse.call(this);
        },
    ),
  ];
}

/** Stops watching, and tells whether there was a write. */
export function takeEarlyWrites(): boolean {
  const { isSeen } = early;
  early.undo?.();
  early.undo = undefined;
  early.isSeen = false;
  return isSeen;
}
