import type { Cache } from '../../core/cache.js';
import { type Audited, type Target, Uncached } from '../../core/call.js';
import { auditedMethod } from '../cached/audited-method.js';
import type { CachedMethod } from '../cached/cached-method.js';
import { MutableArguments } from '../cached/mutable-arguments.js';
import {
  ABSENT,
  type BatchResult,
  idKeyOf,
  type IdOf,
  isPlaceholder,
  type ResultLayout,
  putTogether,
  takeApart,
} from './batch-result.js';

/** One `@CachedBatch` in the source. */
export interface BatchMethod {
  readonly where: string;
  readonly idOf: IdOf | undefined;
  /** What its results have shown so far. A call whose ids all hit needs it to build its result. */
  layout: ResultLayout | undefined;
}

/** The item of each id in a result that could not be paired with its ids. */
const UNPAIRED = Symbol('unpaired');

/** One id of a batch. */
interface BatchItem {
  /** The id, and then the further arguments. */
  readonly args: readonly unknown[];
  /** Absent for an id that does not use the cache. */
  readonly target?: Target;
  readonly mutableArguments?: MutableArguments;
}

interface PendingItem extends BatchItem {
  readonly resolve: (item: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * One call of a `@CachedBatch` method. Each id goes through the read path as a call of the single method.
 * The loads that the read path starts for them, all in one tick, run as one call of the batch method.
 */
export class BatchCall {
  private pending: PendingItem[] = [];
  private extras: BatchResult['extras'] = [];
  private unpaired: { readonly ids: readonly unknown[]; readonly result: unknown } | undefined;
  /** The ids for which the method itself has given `null` or `undefined`. */
  private readonly answered = new Set<unknown>();
  private readonly cache: Cache | undefined;
  private readonly idKey = (id: unknown): unknown => idKeyOf(id, this.cache?.classKeys);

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
    const idKeys = ids.map(this.idKey);
    const distinct = new Map(idKeys.map((idKey, index) => [idKey, ids[index]]));
    const wanted = [...distinct.values()].map((id) => this.itemFor(id));
    const calls = wanted.map((one) => ({
      target: one.target,
      loader: this.method,
      batch: this,
      load: () => this.enqueue(one),
      forAudit: () => this.forAudit(one),
    }));
    const items = await (this.cache?.readMany(calls) ??
      Promise.all(calls.map((call) => call.load())));
    const byIdKey = new Map(
      [...distinct.keys()].map((idKey, index) => [idKey, Uncached.unwrap(items[index])]),
    );
    const found = idKeys.map((idKey) => byIdKey.get(idKey));
    if (found.includes(UNPAIRED)) {
      const { unpaired } = this;
      return unpaired?.ids.length === ids.length ? unpaired.result : this.load([...ids], this.rest);
    }
    // The single method's `null` means "not found", which each layout shows in its own way.
    const known = found.map((item, index) =>
      item == null && !this.answered.has(idKeys[index]) ? ABSENT : item,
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
    const paired = takeApart(result, ids, method.idOf, this.idKey);
    if (typeof paired === 'string') {
      this.cache?.reporter.warnOnce(
        `${method.where} is not cached: ${paired}. Return one slot for each id, in their order, ` +
          'or a Map by id, or give the "id" option.',
        method.where,
      );
      return undefined;
    }
    if (paired.extras.length > 0) {
      this.cache?.reporter.warnOnce(
        `${method.where} returned an item for an id that was not asked for, or several for one id. ` +
          'Those are passed on last, and not cached. ' +
          (method.idOf ? 'Check its "id" option.' : 'Key the result by the very ids that it gets.'),
      );
    }
    if (method.idOf && !Array.isArray(result)) {
      this.cache?.reporter.warnOnce(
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

  private itemFor(id: unknown): BatchItem {
    const { single, self } = this;
    const args = [id, ...this.rest];
    const resolved = single.resolve(self, args);
    if (resolved === undefined) return { args };
    const keys = single.keysIn(resolved.cache);
    const mutableArguments = keys.canChange(args)
      ? new MutableArguments(keys, resolved.target, resolved.cache.reporter)
      : undefined;
    mutableArguments?.keep();
    keys.noteCall(self, args);
    return { args, target: resolved.target, mutableArguments };
  }

  /** The audit asks the batch method for the one id. Every way to say "not found" counts as `null`. */
  private forAudit({ args, target, mutableArguments }: BatchItem): Audited {
    const loadOne = async ([id, ...rest]: unknown[]): Promise<unknown> => {
      const paired = takeApart(await this.load([id], rest), [id], this.method.idOf, this.idKey);
      if (typeof paired === 'string' || paired.extras.length > 0) return new Uncached(undefined);
      const [item] = paired.items;
      if (item === ABSENT || item == null) return null;
      if (isPlaceholder(item)) throw item as Error;
      return item;
    };
    return auditedMethod(
      this.single,
      this.single.keysIn(this.cache as Cache),
      target as Target,
      mutableArguments?.restore() ?? args,
      loadOne,
    );
  }

  private enqueue(item: BatchItem): Promise<unknown> {
    if (this.pending.length === 0) void Promise.resolve().then(() => this.flush());
    return new Promise((resolve, reject) => this.pending.push({ ...item, resolve, reject }));
  }

  private async flush(): Promise<void> {
    const { pending } = this;
    this.pending = [];
    try {
      const calls = pending.map(
        ({ mutableArguments, args }) => mutableArguments?.restore() ?? args,
      );
      const ids = calls.map(([id]) => id);
      const load = (): unknown => this.load([...ids], calls[0].slice(1));
      const targets = pending.flatMap(({ target }) => target ?? []);
      const running = this.cache ? this.cache.runner.runForAll(targets, load) : load();
      for (const { mutableArguments } of pending) mutableArguments?.noteRun();
      const results = await running;
      const paired = this.pair(results, ids);
      if (paired === undefined) this.unpaired = { ids, result: results };
      else this.extras = [...this.extras, ...paired.extras];
      pending.forEach(({ target, mutableArguments, resolve }, index) => {
        if (paired === undefined) {
          resolve(Uncached.keepingOldEntry(UNPAIRED));
          return;
        }
        const item = paired.items[index];
        if (item == null) this.answered.add(this.idKey(ids[index]));
        // The single method may throw for an id that was not found, so that is never stored. Other
        // batches may share it, unless some of this one's items could not be placed.
        if (isPlaceholder(item))
          resolve(new Uncached(item, item != null && paired.extras.length === 0));
        else if (target && mutableArguments?.areUnchanged(target) === false)
          resolve(new Uncached(item));
        else resolve(item);
      });
    } catch (error) {
      for (const { reject } of pending) reject(error);
    }
  }
}
