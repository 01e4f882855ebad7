import type { EventEmitter } from 'node:events';

/*
 * The parts of `pg` 8 that we use. Those with an underscore had none before version 8.17. probe.ts
 * checks that a copy behaves as we expect.
 */

export interface PgModule {
  readonly Client: { readonly prototype: PgClient; new (config: object): PgClient };
  readonly Pool: { readonly prototype: PgPool };
}

export type ConnectCallback = (error: unknown, client?: PgClient, ...rest: unknown[]) => void;

export interface PgPool {
  readonly idleCount?: number;
  readonly totalCount?: number;
  connect: (this: PgPool, callback?: ConnectCallback) => Promise<PgClient> | undefined;
  readonly options?: { readonly max?: unknown; readonly connectionTimeoutMillis?: number | string };
}

export interface PgClient extends EventEmitter {
  connect(callback: () => void): unknown;
  query: (this: PgClient, config: unknown, ...rest: unknown[]) => unknown;
  /** Sends the next query of the queue if it can. `query` calls it at once, for every kind of query. */
  _pulseQueryQueue: (this: PgClient) => void;
  readonly _queryQueue?: PgQuery[];
  readonly queryQueue: PgQuery[];
  readonly _activeQuery?: PgQuery | null;
  readonly activeQuery?: PgQuery | null;
  /** In pipeline mode, the queries that were sent after the active one. */
  readonly _sentQueryQueue?: PgQuery[];
  readonly pipeline?: boolean;
  readonly connection: PgConnection;
  readonly connectionParameters: {
    readonly host?: string;
    readonly port?: number;
    readonly database?: string;
    readonly user?: string;
    readonly options?: string;
    /** From a URL or the environment, it is a text. */
    query_timeout?: unknown;
  };
}

/** It emits each message from the server as an event. */
export interface PgConnection extends EventEmitter {
  readonly parsedStatements: Partial<Record<string, string>>;
  /** In pipeline mode, the prepared statements whose parse the server has yet to confirm. */
  readonly submittedNamedStatements?: Partial<Record<string, string>>;
  readonly stream: { cork?(): void; uncork?(): void };
  query(text: string): void;
}

/** A plain query, a cursor or a stream. */
export interface PgQuery {
  readonly text?: string;
  values?: unknown;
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
