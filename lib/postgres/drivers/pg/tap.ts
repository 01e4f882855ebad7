import { setImmediate } from 'node:timers';
import {
  type Ask,
  ConnectionBusyError,
  type ConnectionListener,
  type Ending,
  type Exchange,
} from '../../../follow/driver.js';
import { type Load, runInLoad } from '../../../follow/load.js';
import { replaceMethod } from '../../../patching/wrap-method.js';
import { now } from '../../../time/clock.js';
import { all } from '../../../util/awaitable.js';
import { activeQueryOf, type PgClient, type PgQuery, queueOf } from './pg.js';
import { type Message, record } from './results.js';

type Event = [name: string, message?: Message];

const NONE: never[] = [];
/** The server can send these at any time, so they are no answer to our own query. */
const UNASKED = new Set(['notification', 'parameterStatus']);

/**
 * Stands between one connection and its client. It sees each query before the server does, and each
 * message from the server before the client does.
 *
 * The listener may need time for either, as for a mark or an invalidation. The tap then holds back the
 * query's bytes, or that message and all later ones. So every style of query waits alike, be it a promise,
 * a callback, a cursor or a stream, and their order is kept. While it holds back an answer the connection
 * is idle, so we can use it.
 */
export class Tap {
  private readonly exchanges = new Map<PgQuery, Exchange>();
  /** The messages that wait, while the listener works. */
  private held: Event[] | undefined;
  /** Takes the answer to our own query. */
  private asking: ((event: Event) => void) | undefined;
  private isCorked = false;
  private isRemoved = false;
  private readonly restoreEmit: () => void;
  private readonly deliver: (name: string, ...args: unknown[]) => boolean;

  constructor(
    private readonly client: PgClient,
    private readonly listener: ConnectionListener,
    private readonly onLost: () => void,
  ) {
    this.deliver = client.connection.emit.bind(client.connection);
    const emit = (name: string, message?: Message, ...rest: unknown[]): boolean => {
      if (name === 'newListener' || name === 'removeListener' || name === 'message')
        return this.deliver(name, message, ...rest);
      if (this.held || this.asking) this.receive([name, message]);
      else this.handle(name, message as Message);
      return true;
    };
    this.restoreEmit = replaceMethod('pg connection', client.connection, 'emit', emit);
  }

  /** Lets the client send what it can of its queue. For a new query, we are in its caller's context. */
  send(pulse: (this: PgClient) => void, timeout: unknown): void {
    const { client, exchanges } = this;
    const queue = queueOf(client);
    let firstNew = queue.length;
    while (firstNew > 0 && !exchanges.has(queue[firstNew - 1])) firstNew--;
    for (let index = firstNew; index < queue.length; index++) this.add(queue[index], timeout);

    if (this.isCorked && client.pipeline) {
      this.keepQueued(pulse, firstNew);
      return;
    }

    // Outside pipeline mode, the client takes one query at most.
    const next = client.pipeline ? queue.slice() : queue.slice(0, 1);
    const { stream } = client.connection;
    let work: Promise<void> | undefined;
    stream.cork?.();
    try {
      pulse.call(client);
      work = all(next.map((query) => queue[0] !== next[0] && this.sending(query))) ?? undefined;
    } finally {
      if (work) this.uncorkAfter(work);
      else stream.uncork?.();
    }
    this.dropUnsent();
  }

  private uncorkAfter(work: Promise<void>): void {
    const { client } = this;
    this.isCorked = true;
    void work.then(() => {
      this.isCorked = false;
      client.connection.stream.uncork?.();
      if (client.pipeline && queueOf(client).length > 0) client._pulseQueryQueue();
    });
  }

  /**
   * A socket sends nothing until its last cork is gone. If each write of a busy pipeline added one, that
   * would never be. So later queries stay in the client's queue, and then go together.
   */
  private keepQueued(pulse: (this: PgClient) => void, firstNew: number): void {
    const queue = queueOf(this.client);
    // The client would have read the parameters by now, so the caller may change them.
    for (const query of queue.slice(firstNew))
      if (Array.isArray(query.values)) query.values = copyOf(query.values);
    if (activeQueryOf(this.client)) return;
    // The client must still turn to the next query that it has sent.
    const kept = queue.splice(0);
    pulse.call(this.client);
    for (const query of kept) queue.push(query);
  }

  /** Finds the queries that the client has given up, as after their timeout. */
  dropUnsent(): void {
    const { client, exchanges } = this;
    const [queue, sent, active] = [queueOf(client), client._sentQueryQueue, activeQueryOf(client)];
    if (exchanges.size <= queue.length + (sent?.length ?? 0) + (active ? 1 : 0)) return;
    const waiting = new Set([...queue, ...(sent ?? []), active]);
    for (const query of exchanges.keys()) {
      if (!waiting.has(query)) this.listener.dropped(this.take(query)[0]);
    }
  }

  remove(): void {
    this.isRemoved = true;
    if (!this.held && !this.asking && this.exchanges.size === 0) this.restoreEmit();
  }

  private add(query: PgQuery, ownTimeout: unknown): void {
    const { connection, connectionParameters } = this.client;
    const { text, name = '' } = query.cursor ?? query;
    // A prepared statement may be given by its name alone.
    const sql =
      text ??
      connection.parsedStatements[name] ??
      connection.submittedNamedStatements?.[name] ??
      [...this.exchanges.keys()].find((earlier) => earlier.name === name)?.text;
    const timeout = Number(ownTimeout) || Number(connectionParameters.query_timeout) || Infinity;
    this.exchanges.set(query, this.listener.queued(sql, now() + timeout));
  }

  /** The client has just turned the parameters into bytes, so these are the values that count. */
  private sending(query: PgQuery): unknown {
    const exchange = this.exchanges.get(query);
    if (exchange === undefined) return undefined;
    const { values } = query.cursor ?? query;
    if (Array.isArray(values)) exchange.parameters = copyOf(values);
    return this.listener.sending(exchange);
  }

  private receive(event: Event): void {
    const asking = UNASKED.has(event[0]) ? undefined : this.asking;
    asking?.(event);
    if (asking && !isLoss(event)) return;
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
        record(this.activeExchange()?.results ?? [], name, message);
        this.deliver(name, message);
        break;
      case 'readyForQuery': {
        const isInTransaction = message.status !== 'I';
        const ended = this.take(activeQueryOf(this.client));
        const ask = isInTransaction ? undefined : this.ask;
        this.end(name, message, ended, { type: 'ready', isInTransaction, ask });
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
      this.onLost();
      const all = [...this.exchanges.keys()].flatMap((one) => this.take(one));
      this.end(name, message, all, { type: 'lost' });
    } else {
      const exchange = this.activeExchange();
      if (exchange) record(exchange.results, name, message);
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

  private end(name: string, message: Message, ended: readonly Exchange[], ending: Ending): void {
    const load = ended.at(0)?.load;
    const work = this.listener.ended(ended, ending);
    if (work === undefined) {
      this.emit(name, message, load);
      if (this.isRemoved) this.remove();
      return;
    }
    const held: Event[] = (this.held = []);
    void work.then(() => {
      if (held.length === 0) this.held = undefined;
      this.emit(name, message, load);
      if (held.length > 0) setImmediate(() => this.release(held));
      else if (this.isRemoved) this.remove();
    });
  }

  /**
   * The messages came in turns of their own, and the application relies on that:
   * 1. The server ends the connection, and sends an error for the running query.
   * 2. The caller resumes, and gives the client back to its pool, which listens for errors.
   * 3. The socket closes. Without step 2, the client's error would be an uncaught exception.
   */
  private release(events: Event[]): void {
    this.held = undefined;
    for (const [index, event] of events.entries()) {
      if (index > 0 && isLoss(event) && !(this.held as Event[] | undefined)) {
        const rest = (this.held = events.slice(index));
        setImmediate(() => this.release(rest));
        return;
      }
      this.receive(event);
    }
    if (this.isRemoved) this.remove();
  }

  /** A callback would otherwise run in the context of whichever load opened the connection. */
  private emit(name: string, message: Message, load: Load | undefined): void {
    runInLoad(load, () => this.deliver(name, message));
  }

  private readonly ask: Ask = async (text) => {
    // Let `end` begin to hold messages first.
    await Promise.resolve();
    if (!this.held || this.held.length > 0 || this.asking || this.client._sentQueryQueue?.length)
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

function copyOf(values: readonly unknown[]): unknown[] {
  return values.map((one) => (Array.isArray(one) ? copyOf(one) : one));
}

function isLoss([name]: Event): boolean {
  return name === 'end' || name === 'error';
}
