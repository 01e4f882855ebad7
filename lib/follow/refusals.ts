/**
 * Why a load is not stored. The counters use these names. A reason with a warning is likely to hold on
 * every call, and one without passes by itself. Where the cause varies, the caller gives the warning.
 */
export const REFUSALS = {
  // What one of its statements did.
  /** It read rows that its own transaction has changed, or wrote inside a transaction. */
  uncommitted: undefined,
  /** Its transaction, or its cursor, shows the rows as they were before the load began. */
  'old-snapshot': undefined,
  /** A statement failed inside a transaction, so the error may be that transaction's own. */
  'failed-transaction': undefined,
  /** It changed the schema, or wrote where we cannot follow. */
  'unknown-write': undefined,
  lock: 'it takes a lock, which a hit would not. Take the lock outside the cached method.',
  sequence: 'it uses a sequence, which moves without a commit. Do that outside the cached method.',
  remote:
    'it reads from another server, through a foreign table or dblink, and we cannot see the writes ' +
    'there. Read that database through a connection of its own.',
  effect:
    'it calls a function that has an effect, as pg_notify has, which a hit would not. Call it outside ' +
    'the cached method.',
  'temporary-table':
    'it uses a temporary table, which belongs to one connection. Do that outside the cached method.',
  /** Its result depends on the session's role or settings, and its cache has no partition. */
  session: undefined,
  /** We could not tell yet whether it does. */
  'unknown-session': undefined,

  // It may have got rows without a statement of its own.
  dataloader: undefined,
  'identity-map': undefined,
  'result-cache': undefined,
  'prisma-batch':
    'Prisma merges the statements of concurrent callers, so we cannot tell which rows a load ' +
    'read. Use the client that this returns: prisma.$extends(prismaExtension()), with ' +
    "prismaExtension from 'nestjs-cached/postgres'.",
  'shared-statement':
    "a load waited for another caller's statement, so we cannot tell which rows it read. Such " +
    'loads are not stored. Remove any other cache or batching between this method and the database.',
  /** It sent no statement, although earlier loads of the method did. */
  'no-statement': undefined,
  /** It ended while one of its reads was still running. */
  'unfinished-read': undefined,

  // What is wrong with the follower.
  /** The process has loaded a library, or a version of one, that we cannot follow. */
  'patch-failed': undefined,
  failure: undefined,
} as const;

export type RefusalReason = keyof typeof REFUSALS;

/** For a reason without a warning, what the log says once it has held for nearly every call of a cache. */
export const IF_LASTING: Partial<Record<RefusalReason, string>> = {
  uncommitted:
    'it writes inside a transaction, or reads rows that its transaction has changed. Call it outside ' +
    'that transaction, or do not cache it.',
  'old-snapshot':
    'it reads from a REPEATABLE READ or SERIALIZABLE transaction, or from a cursor, that began before ' +
    'it did. Call it outside that transaction, or begin the transaction inside the method.',
  'failed-transaction':
    'one of its statements fails inside a transaction. Do not let it fail, or send it outside the ' +
    'transaction.',
  'unknown-write':
    'it changes the schema, or writes where we cannot follow. Do that outside the cached method.',
  'unknown-session':
    'we cannot tell whether its result depends on the role or the settings of its database session, ' +
    'as when each call sets up a connection of its own. Give it, or CacheModule, a "partition" that ' +
    'returns the current tenant, or use a pool.',
  'no-statement':
    'it sends no statement, although earlier loads did, so it may have got rows from another cache. ' +
    'Remove that cache, or move the path that needs no database out of the cached method.',
  'unfinished-read':
    'it returns while one of its reads is still running. Await each read, or start it outside the ' +
    'cached method.',
  'patch-failed': 'a database library cannot be followed. An earlier warning names it.',
  failure: 'following its statements fails. An earlier warning has the error.',
};

export function sessionWarning(cause: string): string {
  return (
    `its result depends on the database session, through ${cause}, so one tenant could get ` +
    'another\'s rows. Give it, or CacheModule, a "partition" that returns the current tenant.'
  );
}
