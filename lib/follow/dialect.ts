import type { Awaitable } from '../util/awaitable.js';
import type { Applications } from './applications.js';
import type { Connection, Ending, Exchange } from './driver.js';
import type { Loads } from './loads.js';
import type { Outline } from './outline.js';
import type { Tags } from './tags.js';
import type { Writes } from './writes.js';

/*
 * What a kind of database has to tell us: which rows a request reads and writes, and where
 * transactions begin and end. It does not know which library has sent the request: see driver.ts.
 */

export interface Dialect<Command extends Outline = Outline> {
  /** As in "Following PostgreSQL". */
  readonly name: string;
  /** As in "postgres() failed". */
  readonly functionName: string;
  readonly tags: Tags;
  /** Loads what `parse` needs. If it rejects, so does the application's start. */
  load(): Promise<void>;
  /** Runs for every request, so it should remember what it has parsed. It never throws. */
  parse(request: unknown): Command;
  open(connection: Connection, session: SessionParts): Interpreter<Command>;
  /** Whether the tag says that its entry was loaded under session settings that ours may not have. */
  isForOtherSessions(tag: string): boolean;
}

/** What an interpreter reports to. */
export interface SessionParts {
  readonly loads: Loads;
  readonly writes: Writes;
  readonly applications: Applications;
}

/** Follows the requests of one connection. If a method throws, everything is invalidated. */
export interface Interpreter<Command> {
  /** Called as the request is about to be sent. `isAlone` says that no earlier one is still running. */
  sending(exchange: Exchange<Command>, isAlone: boolean): void;
  /** Before the answer is known: tags that reach every entry which the request's writes may change. */
  mayChange(exchange: Exchange<Command>): readonly string[];
  /** Asks the server for what `follow` needs to know, such as the schema. */
  lookUp(exchanges: readonly Exchange<Command>[], ending: Ending): Awaitable<void>;
  /** Reports the reads to `loads`, and the writes and transactions to `writes`. */
  follow(exchanges: readonly Exchange<Command>[], ending: Ending): void;
  /** Whether a statement that has failed with this code may have committed all the same. */
  mayHaveCommitted(code: string): boolean;
}
