import type { FollowedTable } from '../core/follow/follower.js';
import type { Load } from './load.js';
import type { Plan } from './sql/plan.js';
import type { TableRead } from './sql/read-tags.js';
import { ANY, type TableTags, tagsByTable } from './tags.js';
import { tooManyTags, type WideRead, wideReadsOf } from './why/read-advice.js';

const MAX_TABLES_PER_CACHE = 100;
const MAX_WIDE_TAGS_PER_CACHE = 200;
const MAX_READS_PER_TAG = 3;

interface CacheUsage {
  /** Whether every load has followed the table by row. */
  readonly tables: Map<string, boolean>;
  /** The reads that have given its entries each wide tag, by their statements. */
  readonly wideReads: Map<string, Map<string | undefined, WideRead>>;
}

/** For the inspector: the tables that each cache follows, and which of its reads are wide. */
export class TableUsage {
  isOn = false;
  private readonly caches = new Map<string, CacheUsage>();
  private readonly running = new WeakMap<Load, WideRead[]>();

  /** If the statement's tables are not known, `tables` is the tag that it has in their place. */
  read(load: Load, shape: string, plan: Plan, tables: readonly TableRead[] | string): void {
    for (const read of wideReadsOf(shape || undefined, plan, tables)) this.note(load, read);
  }

  tookWholeTable(load: Load, table: TableTags, maxTags: number): void {
    if (this.isOn) this.note(load, tooManyTags(table, maxTags));
  }

  loaded(cache: string, load: Load): void {
    if (!this.isOn) return;
    let usage = this.caches.get(cache);
    if (usage === undefined)
      this.caches.set(cache, (usage = { tables: new Map(), wideReads: new Map() }));
    const { tables, wideReads } = usage;
    for (const [{ name, anyChange, inserted }, own] of tagsByTable(load.tags)) {
      const isByRow = !own.includes(anyChange) && !own.includes(inserted + ANY);
      if (tables.has(name) || tables.size < MAX_TABLES_PER_CACHE)
        tables.set(name, isByRow && tables.get(name) !== false);
    }
    for (const read of this.running.get(load) ?? []) {
      for (const tag of read.tags) {
        const reads = wideReads.get(tag) ?? new Map<string | undefined, WideRead>();
        if (wideReads.size < MAX_WIDE_TAGS_PER_CACHE) wideReads.set(tag, reads);
        if (reads.has(read.statement) || reads.size < MAX_READS_PER_TAG)
          reads.set(read.statement, read);
      }
    }
  }

  of(cache: string): FollowedTable[] {
    return [...(this.caches.get(cache)?.tables ?? [])].map(([name, byRow]) => ({ name, byRow }));
  }

  wideReadsOf(cache: string, tag: string): WideRead[] {
    return [...(this.caches.get(cache)?.wideReads.get(tag)?.values() ?? [])];
  }

  private note(load: Load, read: WideRead): void {
    for (const one of load.withOuterLoads()) {
      const reads = this.running.get(one) ?? [];
      if (reads.length < MAX_WIDE_TAGS_PER_CACHE) reads.push(read);
      this.running.set(one, reads);
    }
  }
}
