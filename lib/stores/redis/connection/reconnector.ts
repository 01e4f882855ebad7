import { now } from '../../../time/clock.js';
import { ignore } from '../../../util/awaitable.js';
import { isDenied, RedialError } from './connection.js';
import { untraced } from './untraced.js';

/**
 * Makes one connection. It aborts `session` when that connection is lost, with the reason, and
 * frees all that it holds when anyone aborts `session`.
 */
export type Dial<Client> = (session: AbortController) => Promise<Client>;

const MIN_PATIENCE_SECONDS = 4;
const MAX_PAUSE_MS = 500;
/** Only a person can grant a permission, so there is no hurry to ask again. */
const DENIED_PAUSE_MS = 10_000;
/** A connection that has been quiet for this long may have died unnoticed. */
const QUIET_MS = 250;
const MAX_FIRST_REPLY_MS = 1000;
const REPLACEMENT_INTERVAL_MS = 1000;

/**
 * Keeps a connection up by dialling a new one whenever the last is lost or in doubt. It sends no
 * command twice: `RedialError` leaves that to the caller. Its timers do not keep the process alive.
 */
export class Reconnector<Client> {
  /** Resolves when the first attempt has ended, either way. */
  readonly attempted: Promise<void>;
  /** How many connections were lost or replaced. */
  generation = 0;
  private client?: Client;
  private session?: AbortController;
  /** The session of a connection that is being dialled while the current one still serves. */
  private replacement?: AbortController;
  private replacedAt = -Infinity;
  private reason: unknown = new Error('the connection is not up yet');
  /** From the loss of a connection until the next attempt has ended. */
  private justLost = false;
  private failures = 0;
  private redial?: NodeJS.Timeout;
  private closed = false;
  private repliedAt = 0;
  /** The `repliedAt` of the last quiet spell that `expectReply` has seen. */
  private quietSince?: number;
  /** How many commands of each of the last seconds are unanswered, the current second first. */
  private unanswered = [{ count: 0 }];
  private readonly watchdog = setInterval(() => this.watch(), 1000).unref();
  /** A connection that leaves a command unanswered for this many seconds is given up. */
  private readonly patience: number;

  constructor(
    private readonly dial: Dial<Client>,
    private readonly timeout = 0,
  ) {
    this.patience = Math.max(MIN_PATIENCE_SECONDS, Math.ceil(timeout / 1000));
    this.attempted = this.connect();
  }

  /** Whether a new connection is expected in a moment. */
  get isRedialling(): boolean {
    return this.justLost || this.replacement !== undefined;
  }

  /** Rejects at once, with the reason, while there is no connection. */
  async use<T>(command: (client: Client) => Promise<T>): Promise<T> {
    const { client, session } = this;
    if (client === undefined) throw this.justLost ? new RedialError(this.reason) : this.reason;
    if (now() - this.repliedAt > QUIET_MS) this.expectReply();
    const [unanswered] = this.unanswered;
    unanswered.count++;
    try {
      return await command(client);
    } catch (error) {
      if (!session?.signal.aborted) throw error;
      throw this.closed ? session.signal.reason : new RedialError(session.signal.reason);
    } finally {
      unanswered.count--;
      this.repliedAt = now();
    }
  }

  /** Dials a new connection, and moves to it once it is up, if that is still wanted then. */
  replace(reason: Error, isWanted = (): boolean => true): void {
    if (this.client === undefined || this.replacement) return;
    if (now() - this.replacedAt < REPLACEMENT_INTERVAL_MS) return;
    const session = (this.replacement = new AbortController());
    const limit = setTimeout(() => session.abort(), this.patience * 1000).unref();
    const finish = (): void => {
      clearTimeout(limit);
      if (this.replacement === session) [this.replacement, this.replacedAt] = [undefined, now()];
    };
    this.start(session, finish, (client) => {
      if (!isWanted()) {
        session.abort();
        return;
      }
      const previous = this.session;
      [this.session, this.client, this.unanswered] = [session, client, [{ count: 0 }]];
      this.generation++;
      previous?.abort(reason);
    });
  }

  close(): void {
    this.closed = true;
    clearInterval(this.watchdog);
    clearTimeout(this.redial);
    this.session?.abort(new Error('the store is closed'));
  }

  private connect(): Promise<void> {
    const session = (this.session = new AbortController());
    this.unanswered = [{ count: 1 }];
    return new Promise((resolve) =>
      this.start(session, resolve, (client) => {
        [this.client, this.unanswered] = [client, [{ count: 0 }]];
        [this.failures, this.justLost, this.repliedAt] = [0, false, now()];
      }),
    );
  }

  /** Calls `finish` when the attempt has ended, either way. */
  private start(session: AbortController, finish: () => void, up: (client: Client) => void): void {
    onAbort(session, () => {
      if (session === this.session) this.lose(session.signal.reason);
      finish();
    });
    untraced(() => this.dial(session)).then(
      (client) => {
        if (session.signal.aborted) return;
        up(client);
        finish();
      },
      (error: unknown) => session.abort(error),
    );
  }

  private lose(reason: unknown): void {
    this.generation++;
    this.justLost = this.client !== undefined && !this.closed;
    this.client = undefined;
    this.reason = reason;
    this.replacement?.abort();
    if (this.closed) return;
    const longest = isDenied(reason)
      ? DENIED_PAUSE_MS
      : Math.min(10 * 2 ** this.failures++, MAX_PAUSE_MS);
    this.redial = setTimeout(
      () => void this.connect(),
      longest * (0.5 + Math.random() / 2),
    ).unref();
  }

  /**
   * The watchdog is too slow for a process that runs only now and then, as on Lambda:
   * 1. The process is frozen, and a firewall forgets its connection.
   * 2. The process thaws, and sends an invalidation that is never answered.
   * 3. The call times out, and the process is frozen again with the invalidation undelivered.
   * So a quiet connection gets a third of the timeout to answer. It stays if it answers before a
   * new one is up, since Redis is then only slow.
   */
  private expectReply(): void {
    const { repliedAt } = this;
    if (this.quietSince === repliedAt) return;
    this.quietSince = repliedAt;
    const isSilent = (): boolean => this.repliedAt === repliedAt;
    const check = (): void => {
      if (isSilent()) this.replace(new Error('the connection has gone silent'), isSilent);
    };
    setTimeout(check, Math.min(this.timeout / 3, MAX_FIRST_REPLY_MS)).unref();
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
