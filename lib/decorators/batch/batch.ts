import type { Cache } from '../../core/cache.js';
import { type Target, Uncached } from '../../core/call.js';
import { Sources } from '../../core/loading/sources.js';
import type { CachedMethod } from '../cached/cached-method.js';
import { placeOf } from '../cached/handle.js';
import { Invocation } from '../cached/invocation.js';
import {
  ABSENT,
  type BatchResult,
  identityOf,
  type IdOf,
  isPlaceholder,
  type Layout,
  putTogether,
  takeApart,
} from './batch-result.js';

/** One `@CachedBatch` in the source. */
export interface BatchMethod {
  readonly where: string;
  readonly idOf: IdOf | undefined;
  /** What its results have shown so far. A call whose ids all hit needs it to build its result. */
  layout: Layout | undefined;
}

/** The item of each id in a result that could not be paired with its ids. */
const UNPAIRED = Symbol('unpaired');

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
  private extras: BatchResult['extras'] = [];
  private unpaired: { readonly ids: readonly unknown[]; readonly result: unknown } | undefined;
  /** The ids for which the method itself has given `null` or `undefined`. */
  private readonly answered = new Set<unknown>();
  private readonly cache: Cache | undefined;

  constructor(
    private readonly single: CachedMethod,
    private readonly self: object,
    private readonly rest: readonly unknown[],
    private readonly load: (ids: unknown[], rest: readonly unknown[]) => unknown,
    private readonly method: BatchMethod,
  ) {
    this.cache = single.bindingOf(self).cache;
  }

  async read(ids: readonly unknown[]): Promise<unknown> {
    const identities = ids.map(identityOf);
    const distinct = new Map(identities.map((identity, index) => [identity, ids[index]]));
    const wanted = [...distinct.values()].map((id) => this.want(id));
    const calls = wanted.map((one) => ({
      target: one.target,
      origin: this.method,
      load: () => this.enqueue(one),
    }));
    const items = await (this.cache?.readMany(calls) ??
      Promise.all(calls.map((call) => call.load())));
    const byIdentity = new Map(
      [...distinct.keys()].map((identity, index) => [identity, Uncached.unwrap(items[index])]),
    );
    const found = identities.map((identity) => byIdentity.get(identity));
    if (found.includes(UNPAIRED)) {
      const { unpaired } = this;
      return unpaired?.ids.length === ids.length ? unpaired.result : this.load([...ids], this.rest);
    }
    // The single method's `null` means "not found", which each layout shows in its own way.
    const known = found.map((item, index) =>
      item == null && !this.answered.has(identities[index]) ? ABSENT : item,
    );
    const { idOf } = this.method;
    const layout = this.method.layout ?? (idOf && !known.includes(ABSENT) ? 'rows' : undefined);
    if (layout !== undefined)
      return putTogether({ layout, items: known, extras: this.extras }, ids);
    return this.learnLayout(ids);
  }

  /** Every id was a hit, but the method has never run, so nobody knows what its result looks like. */
  private async learnLayout(ids: readonly unknown[]): Promise<unknown> {
    const result = await this.load([...ids], this.rest);
    const paired = this.pair(result, ids);
    return paired?.layout === 'rows' ? putTogether(paired, ids) : result;
  }

  private pair(result: unknown, ids: readonly unknown[]): BatchResult | undefined {
    const { method } = this;
    const paired = takeApart(result, ids, method.idOf);
    if (typeof paired === 'string') {
      this.cache?.engine.monitor.warnOnce(
        `${method.where} is not cached: ${paired}. Return one slot for each id, in their order, ` +
          'or a Map by id, or give the "id" option.',
        method.where,
      );
      return undefined;
    }
    if (paired.extras.length > 0) {
      this.cache?.engine.monitor.warnOnce(
        `${method.where} returned an item for an id that was not asked for, or several for one id. ` +
          'Those are passed on last, and not cached. ' +
          (method.idOf ? 'Check its "id" option.' : 'Key the result by the very ids that it gets.'),
      );
    }
    if (method.idOf && !Array.isArray(result)) {
      this.cache?.engine.monitor.warnOnce(
        `${method.where} has the "id" option, but returns no list. Remove "id": with it, a call ` +
          'whose ids all hit before the method has ever run gets a list.',
      );
    }
    // A list that has every id's row fits both layouts, and says nothing about which it is.
    const isTelling =
      paired.layout !== 'rows' || paired.items.includes(ABSENT) || paired.extras.length > 0;
    if (isTelling) method.layout = paired.layout;
    return paired;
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
      const paired = this.pair(results, ids);
      if (paired === undefined) this.unpaired = { ids, result: results };
      else this.extras = [...this.extras, ...paired.extras];
      pending.forEach(({ invocation, resolve }, index) => {
        if (paired === undefined) return resolve(Uncached.noAnswer(UNPAIRED));
        const item = paired.items[index];
        if (item == null) this.answered.add(identityOf(ids[index]));
        // The single method may throw for an id that was not found, so that is never stored. Other
        // batches may share it, unless some of this one's items could not be placed.
        if (isPlaceholder(item))
          resolve(new Uncached(item, item != null && paired.extras.length === 0));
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
}
