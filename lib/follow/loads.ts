import type { EndedLoad, Refusal } from '../core/follow/follower.js';
import { now } from '../time/clock.js';
import type { Exchange } from './driver.js';
import { usesPrismaExtension } from './hidden-reads/prisma.js';
import type { Load } from './load.js';
import { LoadHistory } from './load-history.js';
import { stateIfAny, stateOf } from './load-state.js';
import type { Outline } from './outline.js';
import { type RefusalReason, sessionWarning } from './refusals.js';
import { refusalOf } from './review.js';
import type { TableRead } from './sql/read-tags.js';
import { TableUsage } from './table-usage.js';
import { type DatabaseTags, type Tags, tagsByTable } from './tags.js';
import type { TenantDatabases } from './tenant-databases.js';
import { WriteSources } from './why/write-sources.js';

/** The most tags of a database that one entry has, unless its store asks for fewer. */
const MAX_TAGS = 1000;

/** What one statement has read. */
export interface Read {
  readonly kind: Tags;
  readonly database: DatabaseTags;
  /** Absent if its tables are unknown, so that any write invalidates it. */
  readonly tables: readonly TableRead[] | undefined;
  readonly hasRows: boolean;
}

export type LoadWait = 'pool' | 'locking statement' | 'statement' | 'no database';

/**
 * Adds each statement's tags to its load, and keeps what the running loads have sent. A load's rows may
 * also come by a statement that was sent in another caller's context, as with DataLoader, or earlier, as
 * with an identity map. `review` looks for the signs of that.
 */
export class Loads {
  /** The tag that every read of a kind of database has, for each kind that is followed. */
  readonly databaseKinds = new Set<Tags>();
  /** A driver has found a library whose statements it cannot report. */
  hasUnknownDriver = false;
  readonly usage = new TableUsage();
  readonly writeSources = new WriteSources(this.usage);
  private readonly histories = new Map<string, LoadHistory>();
  /** Set while the code that an answer with rows has resumed is running. */
  private answeredAt: number | undefined;
  /** When Prisma last read without the extension, maybe for any of the loads that were running. */
  private mergedAt = -Infinity;

  constructor(private readonly tenantDatabases: TenantDatabases) {}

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
    const { kind, database, tables, hasRows } = read;
    const tags = database.ofReads.concat(
      ...(tables?.map((table) => table.tags) ?? [kind.anyWrite]),
    );
    load.add(tags);
    if (load.tags.size > 2 * MAX_TAGS) widen(load, MAX_TAGS, this.usage);
    this.historyOf(load).noteRead(kind, database, tables);
    if (tables?.length && hasRows)
      stateOf(load).reads.set(tables.map(({ table }) => table.tags.name).join('\0'), tables);
    if (database.name !== kind.everything) stateOf(load).databases.add(database.name);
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

  /** Until the returned function is called, the load is not stored unless it has a partition. */
  awaitJudgement(load: Load): () => void {
    const loads = [...load.withOuterLoads()];
    for (const one of loads) {
      one.isForOneTenant = true;
      stateOf(one).unjudged++;
    }
    return () => {
      for (const one of loads) stateOf(one).unjudged--;
    };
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
    if (
      !hasPartition &&
      state?.databases.size &&
      this.tenantDatabases.variesFor(ended, state.databases)
    )
      this.refuseForAllTenants(
        load,
        'session',
        sessionWarning('the database that it is connected to'),
      );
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
    widen(load, Math.min(ended.maxTags, MAX_TAGS), this.usage);
    if (hasRead) this.usage.loaded(ended.cache, load);
    return refusal;
  }

  private usualTagsOf({ usualTags }: LoadHistory): Iterable<string> {
    if (usualTags.size > 0) return usualTags;
    return [...this.databaseKinds].flatMap((kind) => [
      kind.anyWrite,
      ...kind.database(undefined).ofReads,
    ]);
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

/** Follows whole tables, the one with the most tags first, until the load has few enough. */
function widen(load: Load, max: number, usage: TableUsage): void {
  if (load.tags.size <= max) return;
  for (const [table, tags] of [...tagsByTable(load.tags)].sort(
    (a, b) => b[1].length - a[1].length,
  )) {
    if (load.tags.size <= max || tags.length === 1) return;
    usage.tookWholeTable(load, table, max);
    load.add([table.anyChange]);
    load.remove(tags.filter((tag) => tag !== table.anyChange));
  }
}
