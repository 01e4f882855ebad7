import type { CacheModuleOptions } from '../../lib/index.js';

/*
 * What the contract suite needs to know of one driver on one kind of database. To test another driver,
 * describe it as test/postgres/pg-subject.ts does, and pass that to `describeContract` and `describeModel`.
 */

/** A text of SQL, or any other plain data that the subject's `run` understands. */
export type Statement = string | object;

export interface Subject {
  readonly follow: () => NonNullable<CacheModuleOptions['follow']>;
  /** The server's port on loopback, once the file's `beforeAll` has run. */
  readonly port: () => number;
  /** Puts the first rows back. They include the users 1 and 2, who are named Ann and Bob. */
  readonly reset: () => Promise<void>;
  readonly newPool: (options: PoolOptions) => Pool;
  readonly statements: Statements;
}

export interface PoolOptions {
  readonly max: number;
  /** It may be a proxy's. */
  readonly port: number;
  /** A statement gives up a wait for a lock after some tens of milliseconds. */
  readonly isImpatient?: boolean;
}

export interface Runner {
  /** Returns the rows. */
  run(statement: Statement): Promise<unknown[]>;
}

export interface Pool extends Runner {
  connect(): Promise<Connection>;
  /** How many callers wait for a connection. */
  waitingCount(): number;
  end(): Promise<void>;
}

export interface Connection extends Runner {
  release(): void;
}

export interface Statements {
  /** Gives `[{ name }]`, by the user's primary key. */
  readonly nameOf: (id: number) => Statement;
  readonly rename: (id: number, name: string) => Statement;
  /** Finds the user by a column that is not the primary key. */
  readonly renameByName: (old: string, name: string) => Statement;
  readonly insert: (id: number, name: string) => Statement;
  readonly remove: (id: number) => Statement;
  /** Begins a transaction in which each read sees the commits before it. */
  readonly begin: Statement;
  /** Begins one whose reads all see the rows as they were at its first read. */
  readonly beginSnapshot: Statement;
  readonly commit: Statement;
  readonly rollback: Statement;
  /** Absent if the database has no savepoints. */
  readonly savepoint?: { readonly set: Statement; readonly undo: Statement };
}

/** The reads and writes from which the model picks. */
export interface Shapes {
  readonly reads: readonly Statement[];
  /** `a` and `b` are ids from 1 to 3, and `text` is new each time. */
  readonly writes: readonly ((a: number, b: number, text: string) => Statement)[];
  /** Whether a write has failed on a constraint or a lock, as some are meant to. */
  readonly isExpected: (error: unknown) => boolean;
  /** The rows of each of the reads. One request is much faster than one for each. */
  readonly readAll: (on: Runner) => Promise<unknown[]>;
}
