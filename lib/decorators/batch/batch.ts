import type { Cache } from '../../core/cache.js';
import { type Target, Uncached } from '../../core/call.js';
import { Sources } from '../../core/loading/sources.js';
import type { Callback } from '../../core/options/check.js';
import type { CachedMethod } from '../cached/cached-method.js';
import { placeOf } from '../cached/handle.js';
import { Invocation } from '../cached/invocation.js';
import { identityOf, match, NOT_RETURNED } from './matching.js';

/** An id that the method left out is not stored, since the method for one id may throw for it. */
const LEFT_OUT = new Uncached(undefined, true);

interface Wanted {
  /** The id, and then the further arguments. */
  readonly args: readonly unknown[];
  /** Absent for an id that does not use the cache. */
  readonly target?: Target;
  readonly invocation?: Invocation;
}

interface Pending extends Wanted {
  readonly resolve: (item: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** One call of a `@CachedBatch` method. The loads that the read path starts in one tick run as one. */
export class Batch {
  private pending: Pending[] = [];
  private readonly strays: unknown[] = [];
  private readonly cache: Cache | undefined;

  constructor(
    private readonly single: CachedMethod,
    private readonly self: object,
    private readonly rest: readonly unknown[],
    private readonly load: (ids: unknown[], rest: readonly unknown[]) => unknown,
    private readonly idOf: Callback,
    private readonly where: string,
  ) {
    this.cache = single.bindingOf(self).cache;
  }

  async read(ids: readonly unknown[]): Promise<unknown[]> {
    const identities = ids.map(identityOf);
    const distinct = new Map(identities.map((identity, index) => [identity, ids[index]]));
    const wanted = [...distinct.values()].map((id) => this.want(id));
    const calls = wanted.map((one) => ({
      target: one.target,
      origin: Batch,
      load: () => this.enqueue(one),
    }));
    const items = await (this.cache?.readMany(calls) ??
      Promise.all(calls.map((call) => call.load())));
    const byIdentity = new Map(
      [...distinct.keys()].map((identity, index) => [identity, Uncached.unwrap(items[index])]),
    );
    const found = identities.map((identity) => byIdentity.get(identity));
    return [...found.filter((item) => item !== undefined && item !== null), ...this.strays];
  }

  private want(id: unknown): Wanted {
    const args = [id, ...this.rest];
    const place = placeOf(this.single, this.self, args);
    if (place === undefined) return { args };
    const invocation = new Invocation(this.single, place.cache, this.self, args, place.key);
    invocation.keepArguments();
    return { args, target: place.target, invocation };
  }

  private enqueue(wanted: Wanted): Promise<unknown> {
    if (this.pending.length === 0) void Promise.resolve().then(() => this.flush());
    return new Promise((resolve, reject) => this.pending.push({ ...wanted, resolve, reject }));
  }

  private async flush(): Promise<void> {
    const { pending } = this;
    this.pending = [];
    try {
      const calls = pending.map(({ invocation, args }) => invocation?.restore() ?? args);
      const ids = calls.map(([id]) => id);
      const running = this.inside(pending, () => this.load([...ids], calls[0].slice(1)));
      for (const { invocation } of pending) invocation?.noteRun();
      const results = await running;
      if (!Array.isArray(results))
        throw new TypeError(`${this.where}: the method must return a list.`);

      const { items, strays } = match(ids, results, (item) => this.idOf(item));
      if (strays.length > 0) this.keep(strays);
      pending.forEach(({ invocation, resolve }, index) => {
        const item = items[index];
        // The items that share an id are this caller's alone, so the others must ask for themselves.
        if (item === NOT_RETURNED) resolve(strays.length > 0 ? new Uncached(undefined) : LEFT_OUT);
        else resolve(invocation?.isFaithful() === false ? new Uncached(item) : item);
      });
    } catch (error) {
      for (const { reject } of pending) reject(error);
    }
  }

  /** Runs the method as the load of all these entries. */
  private inside(pending: readonly Pending[], load: () => unknown): unknown {
    const targets = pending.flatMap(({ target }) => target ?? []);
    const sources = targets.flatMap((target) => target.sources ?? []);
    const run = sources.length > 0 ? (): unknown => new Sources(sources).run(load) : load;
    return this.cache
      ? this.cache.loads.inside(
          targets.map(({ key }) => key),
          run,
        )
      : run();
  }

  private keep(strays: readonly unknown[]): void {
    for (const stray of strays) this.strays.push(stray);
    this.cache?.engine.monitor.warnOnce(
      `${this.where} returned an item for an id that was not asked for, or several for one id. ` +
        'Those are passed on, but not cached. Check its "id" option.',
    );
  }
}
