import type { Awaitable } from '../util/awaitable.js';
import type { Load } from './load.js';

/*
 * What a database's client library has to tell us. A driver reports each request and its answer, and
 * holds either back while we ask it to. It does not know what a request means: see dialect.ts.
 *
 * A driver calls `open` once for a connection. For each request it waits for `notReady`, calls `queued`, sets
 * `parameters`, waits for `sending`, fills `results`, and calls `ended`, or `dropped` if it never sent it.
 */

export interface Driver {
  /** The library's package. A process starts one driver of each name. */
  readonly name: string;
  /** Patches each copy of the library that is loaded, now or later. */
  start(host: DriverHost): RunningDriver;
}

export interface RunningDriver {
  /** Patches this copy too, which a bundler may have hidden. */
  add(library: unknown): void;
  /** Looks for copies that a loader other than Node's has loaded, and warns of what it cannot see. */
  check(isLastCheck: boolean): void;
  /** Undoes every patch. */
  stop(): void;
}

export interface DriverHost {
  /** While it returns a promise, no request may be sent. */
  notReady(): Promise<unknown> | undefined;
  /** Called before a connection's first request. */
  open(connection: Connection): ConnectionListener;
  /** A load has begun (1) or ceased (-1) to wait for a connection of a pool. */
  waitsForPool(load: Load, change: number): void;
  /** There may have been writes that the driver has not reported. */
  missedWrites(): void;
  /** The driver cannot report the requests of some copy of the library. This process then stores no load. */
  cannotFollow(warning: string): void;
  warn(warning: string): void;
}

export interface Connection {
  readonly host: string | undefined;
  readonly port: number | undefined;
  readonly database: string | undefined;
  readonly user: string | undefined;
  /** The settings that it asked for as it connected. */
  readonly options: string | undefined;
  /** Absent if it belongs to no pool whose queue the driver can see. */
  readonly pool: Pool | undefined;
}

export interface Pool {
  /** Whether a caller has waited for a connection for this long, or for half of the time that it may. */
  hasWaiterFor(ms: number): boolean;
}

/** One request of the application, with what has come back so far. */
export interface Exchange<Command = unknown> {
  /** What the dialect has made of the request. */
  readonly command: Command;
  /** The load that sent it. */
  readonly load: Load | undefined;
  /** When the library's own timer fails the request, or `Infinity`. */
  readonly deadline: number;
  /** The driver sets them as the request is sent, to a copy that the caller cannot change. */
  parameters: readonly unknown[];
  /** The driver adds one for each statement of the request that begins to answer. */
  readonly results: Result[];
}

/** What the server has answered to one statement. */
export interface Result {
  fields: readonly { tableID: number; columnID: number; format: string }[];
  /** The first rows, as text. One more than `MAX_ROWS` shows that there were too many. */
  readonly rows: (readonly unknown[])[];
  /** Such as `UPDATE 3`. Absent unless the statement has run to its end. */
  command: string | undefined;
  /** What it was to create exists already. */
  isSkipped: boolean;
}

/** Past this many rows, a result tells us nothing. */
export const MAX_ROWS = 1000;

/**
 * - `ready`: the server waits for the next request. Between transactions we may `ask` it something.
 * - `error`: a statement has failed, with this code.
 * - `lost`: the connection is gone, and what was sent may still run.
 */
export type Ending =
  | { readonly type: 'ready'; readonly isInTransaction: boolean; readonly ask: Ask | undefined }
  | { readonly type: 'error'; readonly code: string }
  | { readonly type: 'lost' };

/** Runs a query of our own on the connection, and returns the first column of its rows. */
export type Ask = (text: string) => Promise<string[]>;

/** The connection could not take our query. That says nothing about the database. */
export class ConnectionBusyError extends Error {}

/** No method throws or rejects. Each exchange is in the end either dropped or ended. */
export interface ConnectionListener {
  /** Called in the async context of the request's caller. */
  queued(request: unknown, deadline: number): Exchange;
  /** The request may reach the server only when this has resolved, and so may any later one. */
  sending(exchange: Exchange): Awaitable<void>;
  /** The library has given it up without sending it. */
  dropped(exchange: Exchange): void;
  /** The application hears of the ending only when this has resolved. */
  ended(exchanges: readonly Exchange[], ending: Ending): Awaitable<void>;
}
