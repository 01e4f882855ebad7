import type { EventEmitter } from 'node:events';

/* The parts of `pg` 8 that we use. Those with an underscore had none before version 8.17. */

export interface PgModule {
  readonly Client: { readonly prototype: PgClient };
  readonly Pool: { readonly prototype: PgPool };
}

export interface PgPool {
  connect: (
    this: PgPool,
    callback?: (...results: unknown[]) => void,
  ) => Promise<unknown> | undefined;
}

export interface PgClient {
  /** Sends the next query of the queue if it can. `query` calls it at once, for every kind of query. */
  _pulseQueryQueue: (this: PgClient) => void;
  readonly _queryQueue?: PgQuery[];
  readonly queryQueue: PgQuery[];
  readonly _activeQuery?: PgQuery | null;
  readonly activeQuery?: PgQuery | null;
  /** In pipeline mode, the queries that were sent after the active one. */
  readonly _sentQueryQueue?: PgQuery[];
  /** Set while the client belongs to a `Pool`. */
  readonly release?: unknown;
  readonly connection: PgConnection;
  readonly connectionParameters: {
    readonly host?: string;
    readonly port?: number;
    readonly database?: string;
    readonly user?: string;
    readonly options?: string;
    readonly query_timeout?: number | false;
  };
}

/** It emits each message from the server as an event. */
export interface PgConnection extends EventEmitter {
  readonly parsedStatements: Partial<Record<string, string>>;
  query(text: string): void;
}

/** A plain query, a cursor or a stream. */
export interface PgQuery {
  readonly text?: string;
  readonly values?: unknown;
  readonly name?: string;
  /** A stream of pg-query-stream keeps its text here. */
  readonly cursor?: PgQuery;
}

export function queueOf(client: PgClient): PgQuery[] {
  return client._queryQueue ?? client.queryQueue;
}

export function activeQueryOf(client: PgClient): PgQuery | undefined {
  return (client._queryQueue ? client._activeQuery : client.activeQuery) ?? undefined;
}
