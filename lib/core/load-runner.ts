import type { Key } from '../keys/key.js';
import { now } from '../time/clock.js';
import { type Awaitable, isThenable } from '../util/awaitable.js';
import { abortReason } from './abort.js';
import { type Call, type LoadOutcome, type Target, Uncached } from './call.js';
import { Dependencies } from './dependencies.js';
import type { LoadQueue } from './load-queue.js';
import type { Reporter } from './observing/reporter.js';
import type { EngineState } from './settings.js';

export interface LoadServices {
  readonly state: EngineState;
  /** The queue of all the caches that have the reporter's name. */
  loadQueue(reporter: Reporter): LoadQueue;
}

/** Is told when a load has to wait for `maxLoads`, and when its turn has come. */
export interface QueueListener {
  onQueued(): void;
  onDequeued(): void;
}

/** Runs the loads of one cache: each in its turn, in its span and with its dependencies, and timed. */
export class LoadRunner {
  /** The keys whose loads are on the call stack. */
  private readonly stack: Key[] = [];

  constructor(
    private readonly reporter: Reporter,
    private readonly services: LoadServices,
  ) {}

  /** Once any cache has `maxLoads`, all have a queue, since a deadlock could pass through any. */
  get queue(): LoadQueue | undefined {
    return this.services.state.hasLoadLimits ? this.services.loadQueue(this.reporter) : undefined;
  }

  /**
   * Returns the outcome of a synchronous load, and gives that of any other to `onLateEnd`. A callback
   * in place of a promise saves each miss an allocation.
   */
  run(
    call: Call,
    background: boolean,
    startedAt: number,
    onLateEnd: (outcome: LoadOutcome) => void,
    listener?: QueueListener,
  ): LoadOutcome | undefined {
    const { queue } = this;
    if (queue === undefined || call.synchronous || call.hasStarted)
      return this.runNow(call, background, startedAt, onLateEnd);

    const runInSlot = (end: () => void): LoadOutcome | undefined => {
      const outcome = this.runNow(call, background, now(), (late) => {
        end();
        onLateEnd(late);
      });
      if (outcome) end();
      return outcome;
    };
    let immediate: LoadOutcome | undefined;
    if (queue.tryStart({ call, start: (end) => (immediate = runInSlot(end)) })) return immediate;

    const startLater = (end: () => void): void => {
      listener?.onDequeued();
      const outcome = runInSlot(end);
      if (outcome) onLateEnd(outcome);
    };
    listener?.onQueued();
    queue.enqueue({ call, start: startLater }, () =>
      onLateEnd({ failed: true, value: abortReason(call.target.args) }),
    );
    return undefined;
  }

  /** Runs a method that may be synchronous, and so cannot wait. It still counts for `maxLoads`. */
  runWithoutWaiting(target: Target, method: () => unknown): unknown {
    const { queue } = this;
    if (queue === undefined) return method();
    let result: unknown;
    const run = (end: () => void): void => {
      try {
        result = method();
        if (isThenable(result)) result = Promise.resolve(result);
      } finally {
        if (result instanceof Promise) result.then(end, end);
        else end();
      }
    };
    queue.startNow({ call: { target }, start: run });
    return result;
  }

  /**
   * Runs a load for the audit, which the figures leave out. It keeps to `maxLoads`. If it may not
   * wait for a slot and none is free, it does not run, and gives `Uncached`.
   */
  runUncounted(call: Call, mayWait = true): Awaitable<unknown> {
    const { queue } = this;
    if (queue === undefined || call.synchronous) return start(call, false);
    const answer = new Promise((resolve, reject) => {
      const run = (end: () => void): void =>
        void new Promise((settle) => settle(call.load(false))).finally(end).then(resolve, reject);
      if (queue.tryStart({ call, start: run })) return;
      if (mayWait) queue.enqueue({ call, start: run }, () => reject(abortReason(call.target.args)));
      else resolve(new Uncached(undefined));
    });
    queue.noteWait(call.target.key, answer);
    return answer;
  }

  private runNow(
    call: Call,
    background: boolean,
    startedAt: number,
    onLateEnd: (outcome: LoadOutcome) => void,
  ): LoadOutcome | undefined {
    let result: unknown;
    this.stack.push(call.target.key);
    try {
      result = this.reporter.traceLoad(() =>
        call.target.dependencies.run(() => start(call, background)),
      );
    } catch (error) {
      return this.report(call, background, startedAt, { failed: true, value: error });
    } finally {
      this.stack.pop();
    }
    if (!(result instanceof Promise)) {
      return this.report(call, background, startedAt, { failed: false, value: result });
    }
    result.then(
      (value: unknown) =>
        onLateEnd(this.report(call, background, startedAt, { failed: false, value })),
      (value: unknown) =>
        onLateEnd(this.report(call, background, startedAt, { failed: true, value })),
    );
    return undefined;
  }

  /** Runs one piece of work as the load of all these entries. */
  runForAll<T>(targets: readonly Target[], work: () => T): T {
    const depth = this.stack.length;
    for (const { key } of targets) this.stack.push(key);
    try {
      return Dependencies.combine(targets.map((target) => target.dependencies)).run(work);
    } finally {
      this.stack.length = depth;
    }
  }

  /** Whether the code that asks was called by this key's own load. */
  isOnStack(key: Key): boolean {
    return this.stack.includes(key);
  }

  private report(
    call: Call,
    background: boolean,
    startedAt: number,
    outcome: LoadOutcome,
  ): LoadOutcome {
    const endedAt = now();
    const duration = endedAt - startedAt;
    if (outcome.failed)
      this.reporter.loadFailed(call.target.key, duration, outcome.value, background);
    else this.reporter.loaded(call.target.key, duration);
    return { failed: outcome.failed, value: outcome.value, endedAt };
  }
}

/** A lazy query, as Prisma and Mongoose return, runs on each `then`. So it gets exactly one. */
function start(call: Call, background: boolean): unknown {
  const result = call.load(background);
  return isThenable(result) ? Promise.resolve(result) : result;
}
