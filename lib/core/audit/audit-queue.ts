import { setImmediate, setTimeout as realTimeout } from 'node:timers/promises';
import { MAX_TIMEOUT_MS } from '../../time/clock.js';
import { ignore } from '../../util/awaitable.js';
import type { BackgroundWork } from '../background-work.js';
import { isWatched } from './audit-watch.js';
import { RunningWrites } from './running-writes.js';

/** How many fresh runs an application has at once. */
const MAX_RUNS = 4;
/** How many audits may wait for their first run. A hit that finds the line full is not audited. */
const MAX_WAITING = 32;
/** How many audits may have begun, those that wait to look again included. */
const MAX_AUDITS = 256;

/** Gives the audits of one application their turns, and ends them when it closes. */
export class AuditQueue {
  isClosed = false;
  private readonly audits = new Set<Promise<unknown>>();
  private runs = 0;
  private readonly line: (() => void)[] = [];
  private readonly pauses = new Set<() => void>();
  /** The writes whose decorators are still to invalidate. */
  private readonly writes = new RunningWrites();

  constructor(private readonly background: BackgroundWork) {}

  get hasRoom(): boolean {
    const isFull = this.audits.size >= MAX_AUDITS || this.line.length >= MAX_WAITING;
    return !this.isClosed && (!isFull || isWatched());
  }

  /** Starts an audit once the caller has had its answer, also if the method is synchronous. */
  start(audit: () => Promise<void>): void {
    // An audit that fails, as on a result that is too large to compare, has no verdict.
    const running: Promise<unknown> = setImmediate()
      .then(audit)
      .catch(ignore)
      .then(() => this.audits.delete(running));
    this.audits.add(running);
    this.background.track(running);
  }

  async settled(): Promise<void> {
    await Promise.all(this.audits);
  }

  /** Does a fresh run in its turn. One that takes longer than `maxWait` is given up. */
  async run<T>(
    work: () => Promise<T>,
    maxWait: number,
    goesFirst: boolean,
  ): Promise<T | undefined> {
    if (this.runs < MAX_RUNS) this.runs++;
    else await new Promise<void>((resume) => this.line[goesFirst ? 'unshift' : 'push'](resume));
    try {
      return this.isClosed ? undefined : await this.pause(maxWait, work());
    } finally {
      const next = this.line.shift();
      if (next) next();
      else this.runs--;
    }
  }

  /**
   * Waits for `ms`, or until `work` ends or the application closes. Under fake timers, it ends when
   * either the fake time or the real time has passed, so a test that never advances them does not hang.
   */
  async pause<T>(ms: number, work?: Promise<T>): Promise<T | undefined> {
    if (this.isClosed) return undefined;
    const delay = Math.min(ms, MAX_TIMEOUT_MS);
    const real = new AbortController();
    let wake: () => void = ignore;
    const woken = new Promise<undefined>((resolve) => (wake = () => resolve(undefined)));
    // A test that jumps ahead must not cut a run short.
    const timer = work ? undefined : setTimeout(wake, delay);
    realTimeout(delay, undefined, { signal: real.signal }).then(wake, ignore);
    this.pauses.add(wake);
    try {
      return await Promise.race(work ? [work, woken] : [woken]);
    } finally {
      this.pauses.delete(wake);
      clearTimeout(timer);
      real.abort();
    }
  }

  /** Takes note of a write until the returned function is called, once. */
  noteWrite(): () => void {
    return this.writes.note();
  }

  /** Resolves when the writes that are running now have invalidated. */
  runningWrites(): Promise<unknown> {
    return this.writes.ended();
  }

  close(): void {
    this.isClosed = true;
    for (const wake of this.pauses) wake();
  }
}
