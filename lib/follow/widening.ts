/** Why a statement is taken to touch more than its own rows, as a rule its whole database. The counters use these names. */
export type WideningReason =
  /** A function or a block builds SQL as it runs, or is in a language that we do not read. */
  | 'opaque-function'
  /** It reaches another server or another connection, as a foreign table or `dblink` does. */
  | 'remote'
  /** It names a table or a function that the catalog lacks. */
  | 'unknown-name'
  /** The catalog has not been read yet, or cannot be. */
  | 'unknown-catalog'
  /** Its text could not be parsed, or is too long for that. */
  | 'unparsed'
  | 'many-tables'
  /** The narrowest: only a table, of whose rows we cannot tell which it writes. */
  | 'unknown-rows'
  | 'schema-change'
  /** Its transaction began before the follower did. */
  | 'unseen-transaction'
  /** The follower itself has failed on it. */
  | 'failure';

export interface Widening {
  readonly reason: WideningReason;
  /** Completes "…, because", and names the function or the table. It holds no value of a statement. */
  readonly cause: string;
  /** What the user can do about it, as a sentence. */
  readonly remedy?: string;
}
