import { type Key, withoutPartition } from '../../keys/key.js';
import { now } from '../../time/clock.js';
import { attempt, ignore } from '../../util/awaitable.js';
import { StoredError } from '../../values/stored-error.js';
import { hasAborted } from '../abort.js';
import type { OwnContexts } from '../background/own-context.js';
import type { CacheWriter } from '../cache-writer.js';
import { isCacheable } from '../cached-errors.js';
import { type Audited, type Call, type Target, Uncached } from '../call.js';
import { Dependencies } from '../dependencies.js';
import { inCurrentPartition } from '../entry-resolver.js';
import type { LoadRunner } from '../load-runner.js';
import type { Reporter } from '../observing/reporter.js';
import { isClientOrNotFoundError, statusOf } from '../staleness.js';
import type { StoreCache } from '../store.js';
import type { AuditQueue } from './audit-queue.js';
import { isWatched } from './audit-watch.js';
import { areEqual, findDifference } from './difference.js';
import { FreshRun } from './fresh-run.js';
import { type Outline, outlineOf } from './outline.js';
import { pathText } from './path-text.js';

/*
 * The audit of one hit, in the background and in a copy of the caller's async context:
 * 1. Run the method. If the result equals the entry, that is all.
 * 2. Wait. A write may be on its way to its invalidation.
 * 3. Run the method again. What the two runs disagree on, such as a clock, does not count.
 * 4. If a difference is left and the same entry still stands, drop the entry and report it.
 */

/** More than a second, so that a clock that counts in seconds differs between the two runs. */
const PAUSE_MS = 1100;
const CLOCK_TICK_MS = 1000;
/** How much a store's clock and the time on the wire may take from an entry's age. */
const AGE_TOLERANCE_MS = 500;
/** A timeout and a rate limit say nothing about the data. */
const PASSING_STATUSES: readonly unknown[] = [408, 429];

export interface AuditServices {
  readonly queue: AuditQueue;
  readonly storage: StoreCache;
  readonly runner: LoadRunner;
  readonly writer: Pick<CacheWriter, 'invalidate'>;
  readonly reporter: Reporter;
  readonly contexts: OwnContexts;
}

/** Audits the hits of one cache. */
export class Auditor {
  /** The keys whose entries are being dropped, so that several hits on one entry count once. */
  private readonly dropping = new Set<Key>();

  constructor(private readonly services: AuditServices) {}

  /** Picks the share of hits that the `audit` option asks for. */
  sample(call: Call): void {
    const { queue, contexts } = this.services;
    const { audit = 0 } = call.target.options;
    if ((Math.random() >= audit && !isWatched()) || !queue.hasRoom) return;
    // Each run makes its own context. But by then, a transaction that is open now may be gone from it.
    if (!contexts.create(call.target)) return;
    const audited = call.forAudit?.() ?? { run: () => call.load(true) };
    // The hit may have been a part of a load, which must not depend on what the audit reads.
    Dependencies.runIn(undefined, () => queue.start(() => this.audit(call.target, audited)));
  }

  private async audit(target: Target, audited: Audited): Promise<void> {
    const { queue } = this.services;
    const cached = await this.readEntry(target, audited);
    const readAt = now();
    const first = cached && (await this.runFresh(target, audited, false));
    if (!cached || !first || areEqual(cached.outline, first)) return;

    const firstEndedAt = now();
    const writes = queue.pause(target.options.maxWait, queue.runningWrites());
    await Promise.all([queue.pause(PAUSE_MS), writes]);
    const stillStands = async (): Promise<boolean> => {
      const oldEnough = now() - readAt - AGE_TOLERANCE_MS;
      const entry = await this.readEntry(target, audited);
      return (
        entry !== undefined && entry.age >= oldEnough && areEqual(entry.outline, cached.outline)
      );
    };
    if (!(await stillStands())) return;

    const ignoresTimes = now() - firstEndedAt < CLOCK_TICK_MS;
    const second = await this.runFresh(target, audited, true);
    const steps =
      second && findDifference({ cached: cached.outline, fresh: [first, second], ignoresTimes });
    if (steps === undefined) return;
    const args = attempt(() => outlineOf(target.args), ignore) as Outline | undefined;
    const path = pathText(steps, args ? [first, args] : [first]);
    if (await stillStands()) await this.drop(target.key, path);
  }

  /** The fresh entry. There is nothing to compare if the method has returned nothing. */
  private async readEntry(
    { key }: Target,
    audited: Audited,
  ): Promise<{ outline: Outline; age: number } | undefined> {
    const { queue, storage } = this.services;
    const entry = queue.isClosed ? undefined : await storage.read(key);
    if (entry === undefined || entry.ttl <= 0) return undefined;
    const { value, age } = entry;
    const data = audited.dataOf && !(value instanceof StoredError) ? audited.dataOf(value) : value;
    return data === undefined ? undefined : { outline: outlineOf(data), age };
  }

  /** What the method gives now, or nothing if this run cannot tell. */
  private async runFresh(
    target: Target,
    audited: Audited,
    isSecond: boolean,
  ): Promise<Outline | undefined> {
    const { queue, runner, reporter, contexts } = this.services;
    const { options } = target;
    const dependencies = Dependencies.forCall('audit', true, false);
    let fresh: FreshRun | undefined;
    const run = async (): Promise<Outline | undefined> => {
      const context = isSameCall(target) && contexts.create({ ...target, dependencies });
      if (!context) return undefined;
      const own = (fresh = new FreshRun());
      const load = (): unknown =>
        context(() => own.enter(() => dependencies.run(() => audited.run())));
      let result: unknown;
      try {
        // Callers must not queue behind an audit, so it takes only a slot of `maxLoads` that is free.
        result = await runner.runUncounted(
          { target: { ...target, dependencies }, load },
          isWatched(),
        );
      } catch (error) {
        const isAnswer =
          isClientOrNotFoundError(error) && !PASSING_STATUSES.includes(statusOf(error));
        if (!isAnswer && !isCacheable(error, options, reporter)) return undefined;
        result = new StoredError(error);
      }
      // Inside a transaction, the run may have seen rows that nobody else can.
      const isUsable = !Uncached.is(result) && !dependencies.isPrivate && isSameCall(target);
      return isUsable ? outlineOf(result) : undefined;
    };
    try {
      return await queue.run(run, options.maxWait, isSecond);
    } finally {
      fresh?.end();
      dependencies.close();
    }
  }

  private async drop(key: Key, path: string): Promise<void> {
    const { writer, reporter } = this.services;
    if (this.dropping.has(key)) return;
    this.dropping.add(key);
    // If the store is down, it has logged that, and gets the invalidation when it is back.
    await attempt(() => writer.invalidate(key), ignore);
    this.dropping.delete(key);
    reporter.mismatched(key, path);
  }
}

/** Since the hit, the caller may have aborted, or have put another tenant in its context. */
function isSameCall({ key, args, options: { partition } }: Target): boolean {
  if (hasAborted(args)) return false;
  return partition === false || inCurrentPartition(withoutPartition(key), partition) === key;
}
