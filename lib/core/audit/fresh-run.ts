import { AsyncLocalStorage } from 'node:async_hooks';
import type { Key } from '../../keys/key.js';
import { after, attempt, type Awaitable, ignore } from '../../util/awaitable.js';
import { processWide } from '../../util/process-wide.js';
import { fromStored, toStored } from '../../values/isolation.js';
import { sharingOf } from '../../values/sharing.js';
import { type Call, Uncached } from '../call.js';
import type { LoadRunner } from '../load-runner.js';

const state = processWide('fresh runs', () => ({
  running: 0,
  context: new AsyncLocalStorage<FreshRun>(),
}));

type Result = Awaitable<{ readonly held: unknown } | undefined>;

/**
 * One run of a method for the audit. The caches that it calls run their methods too, and neither
 * read nor store. An answer from an entry could be as old as the audited one, which would hide a
 * mismatch, or hold a time that both runs then agree on, which would invent one.
 */
export class FreshRun {
  /** The run in this async context, if there is one. */
  static current(): FreshRun | undefined {
    if (state.running === 0) return undefined;
    const run = state.context.getStore();
    return run?.hasEnded === false ? run : undefined;
  }

  /** The run for which this call has to load. A method with `audit: false` must not run for one. */
  static of(call: Call): FreshRun | undefined {
    return call.target.options.audit === 0 ? undefined : FreshRun.current();
  }

  private hasEnded = false;
  /** Each key is loaded once. Otherwise a recursion that relies on its cache would never end. */
  private readonly results = new Map<LoadRunner, Map<Key, Result>>();

  constructor() {
    state.running++;
  }

  enter<T>(work: () => T): T {
    return state.context.run(this, work);
  }

  /** The context slows every promise on Node 20, so it is on only while a run needs it. */
  end(): void {
    this.hasEnded = true;
    if (--state.running === 0) state.context.disable();
  }

  /** Answers a call that the run has made. */
  load(call: Call, runner: LoadRunner): Awaitable<unknown> {
    const { key, options } = call.target;
    const results = this.results.get(runner) ?? new Map<Key, Result>();
    this.results.set(runner, results);
    const load = (): Awaitable<unknown> => runner.runUncounted(call);
    const known = results.get(key);
    if (known && !(call.synchronous && known instanceof Promise)) {
      return after(known, (result) =>
        result ? fromStored(result.held) : after(load(), (own) => Uncached.unwrap(own)),
      );
    }

    const loaded = load();
    const keep = (value: unknown): Result =>
      Uncached.is(value) || sharingOf(value, options.isolation).refusal !== undefined
        ? undefined
        : { held: toStored(value, options.isolation) };
    results.set(
      key,
      attempt(() => after(loaded, keep), ignore),
    );
    return after(loaded, (value) => Uncached.unwrap(value));
  }
}
