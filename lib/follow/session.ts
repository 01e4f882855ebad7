import { messageOf } from '../core/errors.js';
import { MAX_TIMEOUT_MS, now } from '../time/clock.js';
import { after, all, attempt, type Awaitable } from '../util/awaitable.js';
import { warnOfBackgroundRun } from './background-runs.js';
import { Commit, type CommitServices } from './commit.js';
import type { Dialect, Interpreter } from './dialect.js';
import type { Connection, ConnectionListener, Ending, Exchange } from './driver.js';
import { currentLoad } from './load.js';
import type { Loads } from './loads.js';
import type { Outline } from './outline.js';
import { type Committed, Writes, type WritesServices } from './writes.js';

/** What a session needs from its process and its pool. */
export interface SessionServices extends WritesServices, CommitServices {
  readonly loads: Loads;
  /** Waits for the store, unless that would starve the pool. */
  readonly waitForStore: (work: Promise<void>) => Promise<void> | undefined;
  readonly onClosed: () => void;
}

interface SessionExchange extends Exchange<Outline> {
  commit: Commit | undefined;
}

/** A statement whose connection was lost may still be running, and commit this much later. */
const REPEAT_DELAYS_MS = [100, 1000, 5000, 30_000];
/** Its entries stay hidden until the repeat at this delay, which must be one of those above. */
const LOST_COMMIT_MS = 5000;
const DEADLINE_MARGIN_MS = 20;
const NONE: never[] = [];

/**
 * Takes the requests of one connection from its driver to its dialect. A request that may commit a write
 * waits until the write's entries are out of use, and its answer waits until they are invalidated.
 */
export class Session implements ConnectionListener {
  private readonly writes: Writes;
  private readonly interpreter: Interpreter<Outline>;
  /** How many requests are queued or running. */
  private running = 0;
  /** The requests that have been sent, and whose answers have not been followed. */
  private readonly sent: SessionExchange[] = [];
  private isHeld = false;

  constructor(
    connection: Connection,
    private readonly dialect: Dialect,
    private readonly services: SessionServices,
  ) {
    const { loads, applications } = services;
    this.writes = new Writes(connection, services);
    this.interpreter = dialect.open(connection, { loads, applications, writes: this.writes });
  }

  get isIdle(): boolean {
    return this.running === 0 && !this.isHeld && this.writes.transaction === undefined;
  }

  queued(request: unknown, deadline: number): Exchange {
    const exchange: SessionExchange = {
      command: this.dialect.parse(request),
      load: currentLoad(),
      deadline,
      parameters: NONE,
      results: [],
      commit: undefined,
    };
    this.running++;
    this.services.loads.sent(exchange);
    const { transaction } = this.writes;
    if (transaction) {
      transaction.idleSince = Infinity;
      warnOfBackgroundRun(exchange.load, transaction, this.services.applications);
    }
    return exchange;
  }

  sending(exchange: SessionExchange): Awaitable<void> {
    if (exchange.load?.isStoreWork) return;
    this.sent.push(exchange);
    const tags = this.tagsToHide(exchange);
    if (tags.length === 0) return;
    const { marked } = (exchange.commit = new Commit(tags, this.services));
    // The statement itself needs a part of its time.
    return marked && until((now() + exchange.deadline) / 2, this.services.waitForStore(marked));
  }

  dropped(exchange: SessionExchange): void {
    this.forget(exchange);
    this.removeFromSent([exchange]);
    void exchange.commit?.end(NONE);
  }

  ended(exchanges: readonly SessionExchange[], ending: Ending): Awaitable<void> {
    for (const exchange of exchanges) this.forget(exchange);
    const followed = exchanges.filter(({ load }) => !load?.isStoreWork);
    const { interpreter } = this;
    const interpreted = attempt(
      () => after(interpreter.lookUp(followed, ending), () => interpreter.follow(followed, ending)),
      (error) => this.failed(followed, error),
    );
    const work = after(interpreted, () => this.finish(followed, ending));
    if (work === undefined) return;
    this.isHeld = true;
    const released = work.then(() => void (this.isHeld = false));
    return until(exchanges.at(0)?.deadline ?? Infinity, released);
  }

  /** The tags of all that the request may commit. In a pipeline, that includes the requests before it. */
  private tagsToHide(exchange: SessionExchange): readonly string[] {
    const { sent, interpreter } = this;
    const { transaction } = this.writes;
    try {
      interpreter.sending(exchange, sent.length === 1);
      if (transaction && !sent.some(mayEndTransaction)) return NONE;
      if (!mayEndTransaction(exchange)) return interpreter.mayChange(exchange);
      // The transaction that ends here began at or after the last request that may have ended one.
      let first = Math.max(sent.length - 2, 0);
      while (first > 0 && !mayEndTransaction(sent[first])) first--;
      return [
        ...(transaction?.hidden.tags ?? NONE),
        ...sent.slice(first).flatMap((one) => interpreter.mayChange(one)),
      ];
    } catch {
      // The same failure is reported when the request ends.
      return [this.dialect.tags.everything];
    }
  }

  private forget(exchange: SessionExchange): void {
    this.running--;
    this.services.loads.ended(exchange);
  }

  /** Only once a request has been followed does the transaction show what it has done. */
  private removeFromSent(exchanges: readonly SessionExchange[]): void {
    for (const exchange of exchanges) {
      const index = this.sent.indexOf(exchange);
      if (index >= 0) this.sent.splice(index, 1);
    }
  }

  private failed(exchanges: readonly Exchange[], error: unknown): void {
    const { applications, loads } = this.services;
    const { functionName, tags } = this.dialect;
    applications.warn(
      `${functionName} failed on a statement, and invalidated all that it follows: ${messageOf(error)}`,
      `${functionName} failure`,
    );
    applications.widened('failure');
    for (const { load } of exchanges) loads.refuse(load, 'failure');
    // We may also have missed the end of a transaction, so this does not wait for one.
    this.writes.transaction?.add([tags.everything]);
    this.writes.addCommitted([tags.everything]);
  }

  private finish(exchanges: readonly SessionExchange[], ending: Ending): Awaitable<void> {
    const { writes, services } = this;
    this.removeFromSent(exchanges);
    if (ending.type === 'lost' || (ending.type === 'ready' && !ending.isInTransaction))
      writes.end(ending.type === 'ready');
    if (writes.transaction && this.running === 0) writes.transaction.idleSince = now();
    const hasRows = Boolean(exchanges.at(0)?.results.at(-1)?.fields.length);
    const committed = writes.takeCommitted();
    const isUnknown =
      ending.type === 'lost' ||
      (ending.type === 'error' && this.interpreter.mayHaveCommitted(ending.code));
    const work =
      committed && isUnknown
        ? this.invalidateRepeatedly(exchanges, committed)
        : this.invalidate(exchanges, committed);
    const waited = work && services.waitForStore(work);
    if (ending.type === 'lost') services.onClosed();
    return after(waited, () => {
      if (hasRows) services.loads.answering();
    });
  }

  private invalidate(
    exchanges: readonly SessionExchange[],
    committed: Committed | undefined,
  ): Awaitable<void> {
    if (!committed && !exchanges.some(({ commit }) => commit)) return;
    const [tags, repeats] = committed ? [[...committed.tags], committed.repeats] : [NONE, NONE];
    const statements = committed?.statements;
    const ended = exchanges.flatMap(({ commit }) =>
      commit ? [commit.end(tags, statements)] : NONE,
    );
    if (ended.length === 0)
      ended.push(this.services.applications.invalidate(tags, undefined, statements));
    return all([...ended, ...repeats.map((act) => act())]);
  }

  private invalidateRepeatedly(
    exchanges: readonly SessionExchange[],
    committed: Committed,
  ): Awaitable<void> {
    for (const delay of REPEAT_DELAYS_MS) {
      const ending = delay === LOST_COMMIT_MS ? exchanges : NONE;
      this.services.timers.after(delay, () => this.invalidate(ending, committed));
    }
    return this.invalidate(NONE, committed);
  }
}

function mayEndTransaction({ command }: SessionExchange): boolean {
  return command.mayEndTransaction;
}

/** The library's own timer is still running, and must not fail a request because of us. */
function until(deadline: number, work: Promise<void> | undefined): Promise<void> | undefined {
  const left = deadline - DEADLINE_MARGIN_MS - now();
  if (work === undefined || left > MAX_TIMEOUT_MS) return work;
  // One timer, like the library's. A wait in steps falls behind it whenever the process is busy.
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.max(left, 0));
    const end = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(end, end);
  });
}
