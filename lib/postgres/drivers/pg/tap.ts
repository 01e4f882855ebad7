import { Dependencies } from '../../../core/dependencies.js';
import { now } from '../../../time/clock.js';
import type { Awaitable } from '../../../util/awaitable.js';
import { MAX_ROWS } from '../../../follow/sql/keys.js';
import type { Parser } from '../../dialect/sql/parser.js';
import type { Result } from '../../../follow/sql/plan-tags.js';
import type { Statement } from '../../dialect/sql/statements.js';
import { activeQueryOf, type PgClient, type PgQuery, queueOf } from './pg.js';

/** One text that the application has sent, with what has come back so far. */
export interface Exchange {
  /** Absent if the text could not be parsed. */
  readonly statements: readonly Statement[] | undefined;
  readonly parameters: readonly unknown[];
  /** The load that sent it. */
  readonly load: Dependencies | undefined;
  readonly sentAt: number;
  /** One for each statement of the text that has begun to answer. */
  readonly results: Result[];
}

/**
 * - `ready`: the server waits for the next text. Its status is I, or in a transaction T or E.
 * - `error`: a statement has failed, with this SQLSTATE.
 * - `lost`: the connection is gone, and what was sent may still run.
 */
export type Ending =
  | { readonly type: 'ready'; readonly status: string; readonly ask: Ask | undefined }
  | { readonly type: 'error'; readonly code: string }
  | { readonly type: 'lost' };

/** Runs a query of our own on the connection, and returns the first column of its rows. */
export type Ask = (text: string) => Promise<string[]>;

/** No method may throw or reject. */
export interface TapListener {
  sent(exchange: Exchange): void;
  /** The client has given it up without sending it. */
  dropped(exchange: Exchange): void;
  /** The application hears of the ending only when this has resolved. */
  ended(exchanges: readonly Exchange[], ending: Ending): Awaitable<void>;
}

interface Message extends Error {
  readonly fields: never[];
  readonly text: string;
  readonly status: string;
  readonly code: string;
}

type Event = [name: string, message?: Message];

const NONE: never[] = [];
/** The server can send these at any time, so they are no answer to our own query. */
const UNASKED = new Set(['notification', 'parameterStatus']);
/** The codes of the notice with which `CREATE … IF NOT EXISTS` does nothing. */
const ALREADY_EXISTS = ['42P06', '42P07', '42710'];
const TIMEOUT_MARGIN_MS = 20;

/**
 * Stands between one connection and its client, and sees each message from the server first.
 *
 * When a text ends, the listener may need time, as for an invalidation. The tap then holds back that
 * message and all later ones. So every style of query waits alike, be it a promise, a callback, a
 * cursor or a stream, and their order is kept. The connection is idle meanwhile, so we can use it.
 */
export class Tap {
  private readonly exchanges = new Map<PgQuery, Exchange>();
  /** The messages that wait, while the listener works. */
  private held: Event[] | undefined;
  /** Takes the answer to our own query. */
  private asking: ((event: Event) => void) | undefined;
  private isRemoved = false;
  private readonly deliver: (name: string, ...args: unknown[]) => boolean;

  constructor(
    private readonly client: PgClient,
    private readonly parser: Parser,
    private readonly listener: TapListener,
  ) {
    this.deliver = client.connection.emit.bind(client.connection);
    client.connection.emit = (name: string, message?: Message, ...rest: unknown[]): boolean => {
      if (name === 'newListener' || name === 'removeListener' || name === 'message')
        return this.deliver(name, message, ...rest);
      if (this.held || this.asking) this.receive([name, message]);
      else this.handle(name, message as Message);
      return true;
    };
  }

  has(query: PgQuery): boolean {
    return this.exchanges.has(query);
  }

  /** Called in the async context of the query's caller. */
  add(query: PgQuery): void {
    const { text, values, name = '' } = query.cursor ?? query;
    // A prepared statement may be given by its name alone.
    const sql = text ?? this.client.connection.parsedStatements[name];
    const exchange = {
      statements: typeof sql === 'string' ? this.parser.statementsOf(sql) : undefined,
      parameters: Array.isArray(values) ? values.slice() : NONE,
      load: Dependencies.current(),
      sentAt: now(),
      results: [],
    };
    this.exchanges.set(query, exchange);
    this.listener.sent(exchange);
  }

  remove(): void {
    this.isRemoved = true;
    if (!this.held && !this.asking) Reflect.deleteProperty(this.client.connection, 'emit');
  }

  private receive(event: Event): void {
    const asking = UNASKED.has(event[0]) ? undefined : this.asking;
    asking?.(event);
    if (!asking || isLoss(event)) this.holdOrHandle(event);
  }

  private holdOrHandle(event: Event): void {
    if (this.held) this.held.push(event);
    else this.handle(event[0], event[1] as Message);
  }

  private handle(name: string, message: Message): void {
    switch (name) {
      // Every query has these. They tell us nothing, and call none of the application's callbacks.
      case 'parseComplete':
      case 'bindComplete':
      case 'noData':
        this.deliver(name, message);
        break;
      case 'rowDescription':
      case 'dataRow':
        record(this.activeExchange(), name, message);
        this.deliver(name, message);
        break;
      case 'readyForQuery': {
        const { status } = message;
        const ended = this.take(activeQueryOf(this.client));
        if (this.exchanges.size > 0) this.dropUnsent();
        const ask = status === 'I' ? this.ask : undefined;
        this.end(name, message, ended, { type: 'ready', status, ask });
        break;
      }
      default:
        this.handleOther(name, message);
    }
  }

  private handleOther(name: string, message: Message): void {
    const query = activeQueryOf(this.client);
    if (name === 'errorMessage' && query) {
      this.end(name, message, this.take(query), { type: 'error', code: message.code });
    } else if (isLoss([name])) {
      const all = [...this.exchanges.keys()].flatMap((one) => this.take(one));
      this.end(name, message, all, { type: 'lost' });
    } else {
      const exchange = this.activeExchange();
      record(exchange, name, message);
      this.emit(name, message, exchange?.load);
    }
  }

  private activeExchange(): Exchange | undefined {
    const query = activeQueryOf(this.client);
    return query && this.exchanges.get(query);
  }

  private take(query: PgQuery | undefined): Exchange[] {
    const exchange = query && this.exchanges.get(query);
    if (query) this.exchanges.delete(query);
    return exchange ? [exchange] : NONE;
  }

  private dropUnsent(): void {
    const waiting = new Set([...queueOf(this.client), ...(this.client._sentQueryQueue ?? [])]);
    for (const query of this.exchanges.keys()) {
      if (!waiting.has(query)) this.listener.dropped(this.take(query)[0]);
    }
  }

  private end(name: string, message: Message, ended: readonly Exchange[], ending: Ending): void {
    const exchange = ended.at(0);
    const work = this.listener.ended(ended, ending);
    if (work === undefined) {
      this.emit(name, message, exchange?.load);
      return;
    }
    const held: Event[] = (this.held = []);
    void this.withinQueryTimeout(work, exchange).then(() => {
      this.held = undefined;
      this.emit(name, message, exchange?.load);
      for (const later of held) this.holdOrHandle(later);
      if (this.isRemoved) this.remove();
    });
  }

  /** The client's timer is still running, and must not fail a query that has succeeded. */
  private withinQueryTimeout(work: Promise<void>, exchange: Exchange | undefined): Promise<void> {
    const timeout = this.client.connectionParameters.query_timeout;
    if (!timeout || exchange === undefined) return work;
    const left = exchange.sentAt + timeout - TIMEOUT_MARGIN_MS - now();
    // One timer, like the client's. A wait in steps falls behind it whenever the process is busy.
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(left, 0));
      const end = (): void => {
        clearTimeout(timer);
        resolve();
      };
      work.then(end, end);
    });
  }

  /** A callback would otherwise run in the context of whichever load opened the connection. */
  private emit(name: string, message: Message, load: Dependencies | undefined): void {
    Dependencies.runIn(load, () => this.deliver(name, message));
  }

  private readonly ask: Ask = async (text) => {
    // Let `end` begin to hold messages first.
    await Promise.resolve();
    if (!this.held || this.held.some(isLoss) || this.asking || this.client._sentQueryQueue?.length)
      throw new ConnectionBusyError();
    return new Promise((resolve, reject) => {
      const values: string[] = [];
      let failure: Error | undefined;
      this.asking = (event) => {
        const [name, message] = event;
        if (name === 'dataRow') values.push(String(message?.fields[0]));
        if (name === 'errorMessage') failure = message;
        if (isLoss(event)) failure = new ConnectionBusyError();
        else if (name !== 'readyForQuery') return;
        this.asking = undefined;
        if (failure) reject(failure);
        else resolve(values);
      };
      this.client.connection.query(text);
    });
  };
}

/** The connection could not take our query. That says nothing about the database. */
export class ConnectionBusyError extends Error {}

function isLoss([name]: Event): boolean {
  return name === 'end' || name === 'error';
}

function record(exchange: Exchange | undefined, name: string, message: Message): void {
  if (exchange === undefined) return;
  const { results } = exchange;
  const isSkipped = name === 'notice' && ALREADY_EXISTS.includes(message.code);
  if (name !== 'dataRow' && name !== 'rowDescription' && name !== 'commandComplete' && !isSkipped)
    return;
  let result = results.at(-1);
  if (result === undefined || result.command !== undefined)
    results.push((result = { fields: NONE, rows: [], command: undefined, isSkipped: false }));
  if (isSkipped) result.isSkipped = true;
  else if (name === 'rowDescription') result.fields = message.fields;
  else if (name === 'commandComplete') result.command = message.text;
  else if (result.rows.length <= MAX_ROWS) result.rows.push(message.fields);
}
