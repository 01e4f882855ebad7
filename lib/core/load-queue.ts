import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { Key } from '../keys/key.js';
import { MAX_TIMEOUT_MS } from '../time/clock.js';
import { processWide } from '../util/process-wide.js';
import { onCallerAbort } from './abort.js';
import type { Call } from './call.js';
import type { Dependencies } from './dependencies.js';
import { DeadlockWatch, type Waiting } from './follow/deadlock-watch.js';
import type { Follower } from './follow/follower.js';
import type { Reporter } from './observing/reporter.js';

/*
 * `maxLoads`. A load needs one of its cache's slots, and waits in line if none is free. On its own,
 * that would deadlock:
 * 1. Every slot is held by a load.
 * 2. Each of those loads calls its own cache, directly or through other caches, and waits.
 * 3. The loads for those calls wait for a slot.
 * So we note which caches each load waits for. Only while that leads in a circle back to the load's
 * own cache does a waiting load lend its slot, to a load that another load is waiting for.
 */

/** The slot of the load that runs in this async context. It is used only once a cache has `maxLoads`. */
const context = processWide('load slots', () => new AsyncLocalStorage<Slot>());

/** How long all of a cache's loads must have waited in a circle before any load may borrow a slot. */
const STALL_MS = 250;

export interface QueuedLoad {
  readonly call: Pick<Call, 'target' | 'batch'>;
  /** Starts the load, which calls `end` when it is over. */
  start(end: () => void): void;
}

/** The place of one load, or of the loads of one batch: first in the line, then among the running. */
class Slot {
  /** Each with its caller's async context. */
  readonly queued = new Map<QueuedLoad, AsyncResource>();
  /** How many of its loads have started and not ended. */
  loads = 0;
  /** How many calls to caches its loads are waiting for. */
  waits = 0;
  timer: NodeJS.Timeout | undefined;

  constructor(
    readonly queue: LoadQueue,
    readonly limit: number,
    readonly maxWait: number,
    /** Those of its first load. */
    readonly dependencies: Dependencies,
  ) {}
}

/** Limits the loads that run at once under one cache name. */
export class LoadQueue implements Waiting {
  /** Makes promises fast again, once no open application needs the context. */
  static disable(): void {
    context.disable();
  }

  private readonly line = new Set<Slot>();
  private readonly running = new Set<Slot>();
  private readonly lineByKey = new Map<Key, Set<Slot>>();
  private readonly lineByBatch = new Map<object, Slot>();
  /** The slot of a batch that has started in this tick, and whose other loads are about to. */
  private startedBatch: { readonly batch: object; readonly slot: Slot } | undefined;
  /** The queues that our loads wait for, and our keys that loads wait for, each with how often. */
  private readonly awaitedQueues = new Map<LoadQueue, number>();
  private readonly awaitedKeys = new Map<Key, number>();
  private isAdvanceScheduled = false;
  private stallTimer: NodeJS.Timeout | undefined;
  private isStalled = false;
  private deadlockWatch: DeadlockWatch | undefined;

  constructor(
    private readonly reporter: Pick<Reporter, 'gaveUpSlot'>,
    private readonly follower?: Follower,
  ) {}

  /** Starts the load if a slot is free, and tells whether it did. */
  tryStart(load: QueuedLoad): boolean {
    const { batch, target } = load.call;
    const { maxLoads = Infinity } = target.options;
    const started = this.startedBatch;
    if (started && started.batch === batch) this.startIn(started.slot, load);
    else if (maxLoads === Infinity || (this.line.size === 0 && this.running.size < maxLoads))
      this.startNow(load);
    else return false;
    return true;
  }

  /** For a load that cannot wait. It takes a slot even if none is free. */
  startNow(load: QueuedLoad): void {
    const { batch } = load.call;
    const slot = this.slotFor(load);
    this.occupy(slot);
    if (batch) {
      this.startedBatch = { batch, slot };
      void Promise.resolve().then(() => (this.startedBatch = undefined));
    }
    this.startIn(slot, load);
  }

  /** Puts the load at the end of the line. If its caller aborts there, it never starts. */
  enqueue(load: QueuedLoad, onAbort: () => void): void {
    const { batch, target } = load.call;
    const slot = (batch && this.lineByBatch.get(batch)) ?? this.slotFor(load);
    const queued: QueuedLoad = {
      call: load.call,
      start: (end) => {
        stopListening?.();
        load.start(end);
      },
    };
    const stopListening = onCallerAbort(target.args, () => {
      if (!slot.queued.has(queued)) return;
      stopListening?.();
      this.dequeue(slot, queued);
      onAbort();
    });
    slot.queued.set(queued, new AsyncResource('CacheLoad'));
    this.line.add(slot);
    this.lineByKey.set(target.key, (this.lineByKey.get(target.key) ?? new Set()).add(slot));
    if (batch) this.lineByBatch.set(batch, slot);
    this.scheduleAdvance();
    if (this.follower?.hasOpenTransactions)
      (this.deadlockWatch ??= new DeadlockWatch(this.follower, this)).noteWaiter();
  }

  awaitedLoads(): Dependencies[] {
    return this.line.size === 0 ? [] : [...this.running].map((slot) => slot.dependencies);
  }

  releaseOne(): boolean {
    const first = firstOf(this.line);
    if (first) this.admit(first);
    return first !== undefined;
  }

  /** Takes note that the load in this async context, if there is one, waits for one of our keys. */
  noteWait(key: Key, answer: Promise<unknown>): void {
    const slot = context.getStore();
    if (slot === undefined || slot.loads === 0) return;
    const { queue } = slot;
    const count = (change: number): void => {
      slot.waits += change;
      addTo(queue.awaitedQueues, this, change);
      addTo(this.awaitedKeys, key, change);
    };
    const end = (): void => {
      count(-1);
      queue.endStall();
    };
    count(1);
    answer.then(end, end);
    // This wait may have closed a circle, which concerns every queue on it.
    for (const other of queue.reachableQueues()) other.scheduleAdvance();
  }

  private slotFor({ call }: QueuedLoad): Slot {
    const { maxLoads = Infinity, maxWait } = call.target.options;
    return new Slot(this, maxLoads, maxWait, call.target.dependencies);
  }

  /** A load that hangs must not stop the cache for good, so it has its slot for `maxWait` at most. */
  private occupy(slot: Slot): void {
    if (slot.limit === Infinity) return;
    this.running.add(slot);
    if (slot.maxWait > MAX_TIMEOUT_MS) return;
    slot.timer = setTimeout(() => {
      if (this.line.size > 0) this.reporter.gaveUpSlot(slot.maxWait);
      this.vacate(slot);
    }, slot.maxWait).unref();
  }

  private startIn(slot: Slot, load: QueuedLoad): void {
    slot.loads++;
    context.run(slot, () =>
      load.start(() => {
        if (--slot.loads === 0) this.vacate(slot);
      }),
    );
  }

  private vacate(slot: Slot): void {
    clearTimeout(slot.timer);
    this.running.delete(slot);
    this.scheduleAdvance();
  }

  private dequeue(slot: Slot, load: QueuedLoad): void {
    const { batch, target } = load.call;
    const sameKey = this.lineByKey.get(target.key);
    if (sameKey?.delete(slot) && sameKey.size === 0) this.lineByKey.delete(target.key);
    slot.queued.delete(load);
    if (slot.queued.size > 0) return;
    this.line.delete(slot);
    if (batch) this.lineByBatch.delete(batch);
  }

  /** Not at once, or the next load would run on the call stack of another. */
  private scheduleAdvance(): void {
    if (this.isAdvanceScheduled || this.line.size === 0) return;
    this.isAdvanceScheduled = true;
    void Promise.resolve().then(() => {
      this.isAdvanceScheduled = false;
      for (let slot = this.next(); slot; slot = this.next()) this.admit(slot);
    });
  }

  private admit(slot: Slot): void {
    this.occupy(slot);
    for (const [load, scope] of slot.queued) {
      this.dequeue(slot, load);
      scope.runInAsyncScope(() => this.startIn(slot, load));
    }
  }

  /** The slot whose loads may start now, if there is one. */
  private next(): Slot | undefined {
    const first = firstOf(this.line);
    if (first === undefined || this.running.size < first.limit) return first;
    if (!this.reachableQueues().has(this)) return undefined;

    let working = 0;
    for (const { waits } of this.running) if (waits === 0) working++;
    if (working >= first.limit) return undefined;
    for (const key of this.awaitedKeys.keys()) {
      const awaited = this.lineByKey.get(key);
      if (awaited) return firstOf(awaited);
    }
    if (this.isStalled) return first;
    if (working === 0) this.watchForStall();
    return undefined;
  }

  /**
   * A circle may pass through another process, where we cannot see it:
   * 1. Our loads wait for keys whose leases the other process has. Its loads for them are in its line.
   * 2. Its running loads wait for keys whose loads are in our line.
   * So if none of our loads gets on for a while, we lend their slots to the first in line.
   */
  private watchForStall(): void {
    this.stallTimer ??= setTimeout(() => {
      this.isStalled = true;
      this.scheduleAdvance();
    }, STALL_MS).unref();
  }

  private endStall(): void {
    clearTimeout(this.stallTimer);
    this.stallTimer = undefined;
    this.isStalled = false;
    this.scheduleAdvance();
  }

  /** The queues that our loads wait for, those that their loads wait for, and so on. */
  private reachableQueues(): Set<LoadQueue> {
    const found = new Set(this.awaitedQueues.keys());
    for (const queue of found) for (const other of queue.awaitedQueues.keys()) found.add(other);
    return found;
  }
}

function firstOf<T>(items: ReadonlySet<T>): T | undefined {
  return items.values().next().value;
}

function addTo<T>(counts: Map<T, number>, item: T, change: number): void {
  const count = (counts.get(item) ?? 0) + change;
  if (count === 0) counts.delete(item);
  else counts.set(item, count);
}
