import { ignore } from '../../../util/awaitable.js';
import type { Listener } from './connection.js';

/**
 * Makes one connection. It aborts `session` when that connection is lost, with the reason, and
 * frees all that it holds when anyone aborts `session`.
 */
export type Dial<Client> = (session: AbortController) => Promise<Client>;

const MIN_PATIENCE_SECONDS = 4;
const MAX_PAUSE_MS = 500;

/**
 * Keeps a connection up by dialling a new one whenever the last is lost. Nothing carries over from
 * one to the next, so no command is sent twice. Its timers do not keep the process alive.
 */
export class Reconnector<Client> {
  /** Resolves when the first attempt has ended, either way. */
  readonly attempted: Promise<void>;
  /** How many connections were lost. */
  generation = 0;
  private client?: Client;
  private session?: AbortController;
  private reason: unknown = new Error('the connection is not up yet');
  private failures = 0;
  private redial?: NodeJS.Timeout;
  private closed = false;
  /** How many commands of each of the last seconds are unanswered, the current second first. */
  private unanswered = [{ count: 0 }];
  private readonly watchdog = setInterval(() => this.watch(), 1000).unref();
  /** A connection that leaves a command unanswered for this many seconds is replaced. */
  private readonly patience: number;

  constructor(
    private readonly dial: Dial<Client>,
    timeout = 0,
  ) {
    this.patience = Math.max(MIN_PATIENCE_SECONDS, Math.ceil(timeout / 1000));
    this.attempted = this.connect();
  }

  /** Rejects at once, with the reason, while there is no connection. */
  async use<T>(command: (client: Client) => Promise<T>): Promise<T> {
    const { client, session } = this;
    if (client === undefined) throw this.reason;
    const [unanswered] = this.unanswered;
    unanswered.count++;
    try {
      return await command(client);
    } catch (error) {
      throw session?.signal.aborted ? session.signal.reason : error;
    } finally {
      unanswered.count--;
    }
  }

  close(): void {
    this.closed = true;
    clearInterval(this.watchdog);
    clearTimeout(this.redial);
    this.session?.abort(new Error('the store is closed'));
  }

  private connect(): Promise<void> {
    const session = (this.session = new AbortController());
    const unanswered = { count: 1 };
    this.unanswered = [unanswered];
    return new Promise((resolve) => {
      onAbort(session, () => {
        this.lose(session.signal.reason);
        resolve();
      });
      this.dial(session).then(
        (client) => {
          if (session.signal.aborted) return;
          unanswered.count--;
          this.client = client;
          this.failures = 0;
          resolve();
        },
        (error: unknown) => session.abort(error),
      );
    });
  }

  private lose(reason: unknown): void {
    this.generation++;
    this.client = undefined;
    this.reason = reason;
    if (this.closed) return;
    const pause = Math.min(10 * 2 ** this.failures++, MAX_PAUSE_MS) * (0.5 + Math.random() / 2);
    this.redial = setTimeout(() => void this.connect(), pause).unref();
  }

  /** It counts ticks and not time, so that a blocked event loop is not held against Redis. */
  private watch(): void {
    this.unanswered.unshift({ count: 0 });
    if (this.unanswered.length > this.patience + 1 && this.unanswered.pop()?.count) {
      this.session?.abort(new Error(`Redis has not answered for ${this.patience} seconds`));
    }
  }
}

/** Runs `cleanUp` when the session ends, or now if it has. A client that is gone may throw. */
export function onAbort({ signal }: AbortController, cleanUp: () => unknown): void {
  const run = (): void => void new Promise((resolve) => resolve(cleanUp())).catch(ignore);
  if (signal.aborted) run();
  else signal.addEventListener('abort', run, { once: true });
}

/** Keeps `subscribe` in force, and signals whenever a subscription begins or ends. */
export function subscription(subscribe: Dial<void>, onSignal: Listener): Reconnector<void> {
  return new Reconnector(async (session) => {
    await subscribe(session);
    onSignal();
    onAbort(session, () => onSignal());
  });
}
