import type { EndedLoad, Refusal } from '../core/follow/follower.js';
import { now } from '../time/clock.js';
import type { Outline } from './dialect.js';
import type { Exchange } from './driver.js';
import { usesPrismaExtension } from './hidden-reads/prisma.js';
import type { Load } from './load.js';
import { LoadHistory } from './load-history.js';
import { stateIfAny, stateOf } from './load-state.js';
import type { RefusalReason } from './refusals.js';
import { refusalOf } from './review.js';
import type { TableTags, Tags } from './tags.js';

/** Past this many tags, a load's further reads depend on whole tables. */
const MAX_ROW_TAGS = 500;

/** What one statement has read. */
export interface Read {
  readonly kind: Tags;
  /** The tag of its database. */
  readonly database: string;
  /** Absent if it may have read any. */
  readonly tables: readonly TableTags[] | undefined;
  /** With `byRow` false, those of whole tables. */
  tagsOf(byRow: boolean): string[];
}

export type LoadWait = 'pool' | 'locking statement' | 'statement' | 'no database';

/**
 * What the running loads have sent. A load's rows may also come by a statement that was sent in another
 * caller's context, as with DataLoader, or earlier, as with an identity map. `review` looks for the
 * signs of that.
 */
export class Loads {
  /** The tag that every read of a kind of database has, for each kind that is followed. */
  readonly databaseKinds = new Set<Tags>();
  /** A driver has found a library whose statements it cannot report. */
  hasUnknownDriver = false;
  private readonly histories = new Map<string, LoadHistory>();
  /** Set while the code that an answer with rows has resumed is running. */
  private answeredAt: number | undefined;
  /** When Prisma last read without the extension, maybe for any of the loads that were running. */
  private mergedAt = -Infinity;

  sent(exchange: Exchange<Outline>): void {
    const { load, command } = exchange;
    if (command.isPrismaRead && !usesPrismaExtension(load)) this.mergedAt = now();
    if (load === undefined) return;
    if (command.reads) this.historyOf(load).readsDatabase = true;
    count(exchange, 1);
  }

  ended(exchange: Exchange<Outline>): void {
    count(exchange, -1);
  }

  /** Called just before the application gets an answer with rows. */
  answering(): void {
    const isFirst = this.answeredAt === undefined;
    this.answeredAt = now();
    // A tick that is queued from a microtask runs once all microtasks have.
    if (isFirst)
      void Promise.resolve().then(() => process.nextTick(() => (this.answeredAt = undefined)));
  }

  waitsForPool(load: Load, change: number): void {
    for (const one of load.withOuterLoads()) stateOf(one).waitingForPool += change;
  }

  /** What a load is waiting for, if that is known. */
  waitOf(load: Load): LoadWait | undefined {
    const state = stateIfAny(load);
    if (state?.waitingForPool) return 'pool';
    if (state?.running) return state.locking > 0 ? 'locking statement' : 'statement';
    return this.historyOf(load).needsNoDatabase && !state ? 'no database' : undefined;
  }

  /** Makes the load depend on what one of its statements has read, and returns the tags. */
  read(load: Load, read: Read): string[] {
    const { kind, database, tables } = read;
    const tags = tables ? read.tagsOf(load.tags.size < MAX_ROW_TAGS) : [kind.anyWrite];
    tags.push(database, kind.everything);
    load.add(tags);
    const history = this.historyOf(load);
    history.usualTags.add(kind.everything).add(database);
    history.noteTables(tables, kind.anyWrite);
    if (tables?.length) stateOf(load).reads.set(tables.map(({ name }) => name).join('\0'), tables);
    return tags;
  }

  /** Keeps the load's result, and whatever is built on it, from the store and from other callers. */
  refuse(load: Load | undefined, reason: RefusalReason, warning?: string): void {
    for (const one of load?.withOuterLoads() ?? []) stateOf(one).refused ??= { reason, warning };
    load?.keepPrivate();
  }

  /** The same, but only for the loads whose caches have no partition. */
  refuseForAllTenants(load: Load, reason: RefusalReason, warning?: string): void {
    for (const one of load.withOuterLoads()) {
      const state = stateOf(one);
      one.isForOneTenant = true;
      if (!state.refusedForAllTenants?.warning) state.refusedForAllTenants = { reason, warning };
    }
  }

  /** Without a partition, the entry is right only while what the tag says of all sessions holds. */
  assume(load: Load, tag: string): void {
    for (const one of load.withOuterLoads()) (stateOf(one).sessionTags ??= new Set()).add(tag);
  }

  hasRead({ tags }: Load): boolean {
    for (const { everything } of this.databaseKinds) if (tags.has(everything)) return true;
    return false;
  }

  review(ended: EndedLoad): Refusal | undefined {
    const { load, hasPartition } = ended;
    const state = stateIfAny(load);
    const history = this.historyOf(load);
    const hasRead = this.hasRead(load);
    const refusal = refusalOf({
      ended,
      state,
      history,
      hasRead,
      hasUnknownDriver: this.hasUnknownDriver,
      overlapsPrismaBatch: load.startedAt <= this.mergedAt && !usesPrismaExtension(load),
      wasResumed: this.answeredAt !== undefined && load.startedAt < this.answeredAt,
    });
    if (state?.sessionTags && !hasPartition) load.add(state.sessionTags);
    if (hasRead || !refusal) history.needsNoDatabase = !hasRead;
    if (hasRead && state && history.readsDatabase) history.addUsualTables(load, state.reads);
    // It may just have returned early. An entry that is built on it follows all its usual tables.
    if (refusal?.reason === 'no-statement') load.add(this.usualTagsOf(history));
    return refusal;
  }

  private usualTagsOf({ usualTags }: LoadHistory): Iterable<string> {
    if (usualTags.size > 0) return usualTags;
    return [...this.databaseKinds].flatMap(({ anyWrite, everything }) => [anyWrite, everything]);
  }

  private historyOf({ origin }: Load): LoadHistory {
    let history = this.histories.get(origin);
    if (history === undefined) this.histories.set(origin, (history = new LoadHistory()));
    return history;
  }
}

function count({ load, command }: Exchange<Outline>, change: number): void {
  for (const one of load?.withOuterLoads() ?? []) {
    const state = stateOf(one);
    state.hasSent = true;
    state.running += change;
    if (command.reads) state.reading += change;
    if (command.locksRows) state.locking += change;
  }
}
