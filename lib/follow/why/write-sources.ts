import type { InvalidationSource } from '../../core/observing/invalidation-sources.js';
import { type Advice, type Cause, idOf } from '../../core/observing/miss-causes.js';
import { groupsWith } from '../sql/column-groups.js';
import { type Execution, MAX_VALUES } from '../sql/keys.js';
import { type Plan, type Table, widening, type WriteAccess } from '../sql/plan.js';
import { MAX_ROW_TAGS } from '../sql/write-tags.js';
import type { TableUsage } from '../table-usage.js';
import { ANY, UNKNOWN } from '../tags.js';
import type { Widening } from '../widening.js';
import { forDatabase, forUnknownValues, forWholeTable, type TableWrite } from './write-advice.js';

/** The misses that further statements cause are put down to their tables alone. */
const MAX_STATEMENTS = 1000;
const MAX_SOURCES = 2 * MAX_STATEMENTS;

/** One run of a statement. */
export interface Written {
  readonly execution: Execution;
  /** Its transaction has so many tags that it takes whole tables. */
  readonly isByTable: boolean;
}

/** One source for each shape of statement, so that the log of invalidations keeps no text alive. */
export class WriteSources {
  private readonly sources = new Map<string, WriteSource>();
  private readonly byPlan = new WeakMap<Plan, WriteSource>();

  constructor(private readonly usage: TableUsage) {}

  of(shape: string, plan: Plan, { execution, isByTable }: Written): InvalidationSource | undefined {
    const command = execution.result?.command ?? '';
    const rows = Number(command.slice(command.lastIndexOf(' ') + 1));
    const hasManyRows = rows > 1 && plan.writes.some((one) => rows > maxRowsOf(one));
    const isUsual = !hasManyRows && !isByTable;
    let source = isUsual ? this.byPlan.get(plan) : undefined;
    if (source) return source;

    const { sources } = this;
    const wide = widening(plan, 'writes');
    const writes = wide ? [] : tableWritesOf(plan, hasManyRows);
    const rest = [
      isByTable,
      hasManyRows,
      wide?.cause,
      ...writes.map(({ table }) => table.tags.name),
    ];
    const hasRoom = sources.size < MAX_STATEMENTS || sources.has([shape, ...rest].join('\0'));
    const statement = hasRoom ? shape : '';
    const id = [statement, ...rest].join('\0');
    if (!sources.has(id) && sources.size >= MAX_SOURCES) return undefined;
    source = sources.get(id) ?? new WriteSource(statement || undefined, this.usage);
    // After a change of the schema, the same statement has other tables.
    source.facts = { writes, wide, isByTable };
    sources.set(id, source);
    if (isUsual) this.byPlan.set(plan, source);
    return source;
  }
}

interface Facts {
  readonly writes: readonly TableWrite[];
  readonly wide: Widening | undefined;
  readonly isByTable: boolean;
}

/** Tells from the tags that an entry shares with a write whether the read or the write was wide. */
class WriteSource implements InvalidationSource {
  facts!: Facts;
  private readonly exact = new Map<string | undefined, Cause>();

  constructor(
    private readonly statement: string | undefined,
    private readonly usage: TableUsage,
  ) {}

  causeFor(met: readonly string[]): Cause {
    const { writes, wide } = this.facts;
    if (wide) return this.wideCause(undefined, [], () => [this.own(forDatabase(wide))]);
    let first: [TableWrite, string[]] | undefined;
    for (const write of writes) {
      const tags = met.filter((tag) => isOf(write.table, tag));
      if (tags.some((tag) => isExact(write.table, tag)))
        return this.exactCause(write.table.tags.name);
      if (tags.length > 0) first ??= [write, tags];
    }
    if (first === undefined) {
      // The read's tables are not known, or its entry is from the previous release.
      const table = writes.at(0)?.table.tags.name;
      return this.wideCause(table, met, (cache) => this.readAdvice(cache, met, undefined));
    }
    const [write, tags] = first;
    const kinds = [...new Set(tags.map((tag) => withoutValue(write.table, tag)))];
    return this.wideCause(write.table.tags.name, kinds, (cache) => [
      ...this.readAdvice(cache, kinds, write),
      ...this.writeAdvice(write, kinds),
    ]);
  }

  private exactCause(table: string | undefined): Cause {
    let cause = this.exact.get(table);
    if (cause) return cause;
    const { statement } = this;
    const fields = {
      ...{ cause: 'invalidated' as const, reason: 'write' },
      ...(table !== undefined && { table }),
      ...(statement !== undefined && { statement }),
    };
    this.exact.set(table, (cause = { id: idOf(fields), fields }));
    return cause;
  }

  private wideCause(
    table: string | undefined,
    kinds: readonly string[],
    advice: Cause['advice'],
  ): Cause {
    const { id, fields } = this.exactCause(table);
    const { isByTable, writes } = this.facts;
    const hasManyRows = writes.some(({ exceededRows }) => exceededRows !== undefined);
    return { id: [id, isByTable, hasManyRows, ...kinds].join('\0'), fields, advice };
  }

  private readAdvice(
    cache: string,
    tags: readonly string[],
    write: TableWrite | undefined,
  ): Advice[] {
    const reads = new Set(tags.flatMap((tag) => this.usage.wideReadsOf(cache, tag)));
    const met = write ?? { inserts: true, columns: [] };
    return [...reads].map(({ statement, advice }) => ({ ...advice(met), statement }));
  }

  private writeAdvice(write: TableWrite, tags: readonly string[]): Advice[] {
    const { table, columns } = write;
    if (tags.includes(table.tags.allRows))
      return [this.own(forWholeTable(write, this.facts.isByTable))];
    const members = tags
      .flatMap((tag) => table.tags.memberOf(tag) ?? [])
      .filter(({ letter, value }) => value !== ANY && letter !== 'b');
    if (members.length === 0) return [];
    const key = table.primaryKey?.map(({ name }) => name) ?? [];
    const [unknown, old]: string[][] = [[], []];
    for (const { letter, column, value } of members) {
      const name = table.followedColumns.find(({ number }) => number === column)?.name;
      if ('icdu'.includes(letter)) unknown.push(...key);
      const isUnknown = value === UNKNOWN || letter === 'w';
      if (name === undefined || 'icd'.includes(letter) || !isUnknown) continue;
      // RETURNING shows only what an updated column has become.
      (letter !== 'e' && columns.includes(name) ? old : unknown).push(name);
    }
    return [this.own(forUnknownValues(write, unknown, old))];
  }

  private own(advice: Advice): Advice {
    return { ...advice, statement: this.statement };
  }
}

function tableWritesOf({ writes, effects }: Plan, hasManyRows: boolean): TableWrite[] {
  const cascades = writes.flatMap((access) => access.cascades ?? []);
  const tables = new Set([
    ...[...writes, ...cascades].map(({ table }) => table),
    ...effects.writes,
  ]);
  const exceededRows = hasManyRows ? Math.min(...writes.map(maxRowsOf)) : undefined;
  return [...tables].map((table) => {
    const own = writes.filter((access) => access.table === table);
    return {
      table,
      inserts: own.some(({ before }) => !before),
      columns: own.flatMap(({ columns }) => columns ?? []),
      isIndirect: effects.writes.has(table),
      parentColumn: cascades.find((cascade) => cascade.table === table)?.parentColumn,
      exceededRows,
    };
  });
}

function maxRowsOf({ table: { columnNumbers }, before, columns }: WriteAccess): number {
  if (!before) return MAX_VALUES;
  const numbers =
    columns?.flatMap((name) => columnNumbers.get(name) ?? []) ?? columnNumbers.values();
  return Math.min(MAX_VALUES, Math.floor(MAX_ROW_TAGS / groupsWith(numbers).length));
}

function isOf({ tags }: Table, tag: string): boolean {
  return tag === tags.anyChange || tag === tags.allRows || tags.memberOf(tag) !== undefined;
}

/** Whether both sides have named the same row or value. */
function isExact({ tags }: Table, tag: string): boolean {
  const { letter, value = ANY } = tags.memberOf(tag) ?? {};
  return value !== ANY && value !== UNKNOWN && letter !== 'u' && letter !== 'w';
}

/** Of the wide tags, only those of a write without keys or a list's column can have a value. */
function withoutValue({ tags }: Table, tag: string): string {
  const { value = ANY } = tags.memberOf(tag) ?? {};
  return value === ANY || value === UNKNOWN ? tag : tag.slice(0, tag.length - value.length);
}
