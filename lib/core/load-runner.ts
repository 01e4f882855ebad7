import type { Key } from '../keys/key.js';
import { now } from '../time/clock.js';
import { isThenable } from '../util/awaitable.js';
import type { Call, Target } from './call.js';
import { Dependencies } from './dependencies.js';
import type { Reporter } from './observing/reporter.js';

/** How a load ended. `value` is the error if it failed. */
export interface LoadOutcome {
  readonly failed: boolean;
  readonly value: unknown;
}

/** Runs the loads of one cache: each in its span and with its dependencies, and timed. */
export class LoadRunner {
  /** The keys whose loads are on the call stack. */
  private readonly stack: Key[] = [];

  constructor(private readonly reporter: Reporter) {}

  /**
   * Returns the outcome of a synchronous load, and gives that of any other to `onLateEnd`. A callback
   * in place of a promise saves each miss an allocation.
   */
  run(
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
    const duration = now() - startedAt;
    if (outcome.failed)
      this.reporter.loadFailed(call.target.key, duration, outcome.value, background);
    else this.reporter.loaded(call.target.key, duration);
    return outcome;
  }
}

/** A lazy query, as Prisma and Mongoose return, runs on each `then`. So it gets exactly one. */
function start(call: Call, background: boolean): unknown {
  const result = call.load(background);
  return isThenable(result) ? Promise.resolve(result) : result;
}
