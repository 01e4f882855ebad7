import type { TableTags } from '../tags.js';
import type { Widening } from '../widening.js';
import type { KeyColumn, Operand } from './keys.js';
import type { Shown } from './shown.js';

/** What tags stand for. */
export interface Table {
  readonly tags: TableTags;
  /** The number of each column. It stays the same for as long as the column exists. */
  readonly columnNumbers: ReadonlyMap<string, number>;
  /** The columns whose values we can compare. */
  readonly comparableColumns: readonly KeyColumn[];
  /** Absent unless we can compare the values of all its columns. */
  readonly primaryKey: readonly KeyColumn[] | undefined;
  /**
   * The other columns by whose values we follow reads: those of a key or a foreign key, and the first of
   * an index. The most selective comes first.
   */
  readonly followedColumns: readonly KeyColumn[];
  /** Its foreign keys of one column whose rows are deleted, or set to null, with their parent. */
  readonly cascadingColumns: readonly CascadingColumn[];
}

export interface CascadingColumn extends KeyColumn {
  readonly deletes: boolean;
}

/** What a statement touches beyond the rows that it names, as through a view or a trigger. */
export interface Effects {
  readonly reads: ReadonlySet<Table>;
  readonly writes: ReadonlySet<Table>;
  /** Why it may read any table, and why it may write to any. */
  readonly readsAnything: Widening | undefined;
  readonly writesAnything: Widening | undefined;
}

/** What one statement reads and writes, before its parameters and its result are known. */
export interface Plan {
  readonly reads: readonly ReadAccess[];
  /** These hold instead if one of the parameters `offsets` is not zero. */
  readonly readsWithOffset: readonly ReadAccess[];
  readonly offsets: readonly number[];
  readonly writes: readonly WriteAccess[];
  readonly effects: Effects;
}

/** The values of a column: as the statement gives them, or as its result shows them. */
export type Values = { readonly operands: readonly Operand[] } | { readonly shown: Shown };

/** A read of one table. Only rows that fit its `key` and its `pins` can affect the result. */
export interface ReadAccess {
  readonly table: Table;
  readonly used: readonly string[];
  /** The columns that decide whether a row is in the result. */
  readonly deciding: readonly string[];
  /** The values of each column of the primary key. */
  readonly key: readonly Values[] | undefined;
  /** The values of comparable columns. */
  readonly pins: ReadonlyMap<string, Values>;
  /** Where the result shows the primary key, if it does so for every row that affects it. */
  readonly rows: readonly Shown[] | undefined;
  /** Where it shows the followed columns of those rows. */
  readonly shown: ReadonlyMap<string, Shown>;
  /** If the result has a row of the origin for each value of that unique key, no other row can enter it. */
  readonly origin: Origin | undefined;
  /** A row matters only while another row of the statement points at it, so a new one does not. */
  readonly isReferenced: boolean;
  /** Only for advice: the columns that would be pins if they had an index. */
  readonly unindexed?: readonly string[];
  /** Only for advice: whether the result shows each row that affects it, with or without its key. */
  readonly showsAllRows?: boolean;
}

export interface Origin {
  readonly table: Table;
  readonly pins: readonly (readonly Operand[])[];
  readonly rows: readonly Shown[];
}

/** By column, the ways to learn its values in the written rows. */
export type Row = ReadonlyMap<string, readonly Values[]>;

/** An insert has only `after`, a delete only `before`, and an update both and its `columns`. */
export interface WriteAccess {
  readonly table: Table;
  readonly before?: Row;
  readonly after?: Row;
  readonly columns?: readonly string[];
  /** For a delete: the foreign keys that point at its rows and cascade. */
  readonly cascades?: readonly Cascade[];
  /** The statement's row count is that of this table. */
  readonly isCounted: boolean;
}

export interface Cascade {
  readonly table: Table;
  readonly column: KeyColumn;
  readonly parentColumn: string;
}

const MAX_TABLES = 200;
const MANY_TABLES: Widening = {
  reason: 'many-tables',
  cause: `it touches more than ${MAX_TABLES} tables`,
};

/** Why the statement is taken to touch every table, if it is. */
export function widening({ effects }: Plan, access: 'reads' | 'writes'): Widening | undefined {
  const why = access === 'reads' ? effects.readsAnything : effects.writesAnything;
  return why ?? (effects[access].size > MAX_TABLES ? MANY_TABLES : undefined);
}

export function mayWrite({ writes, effects }: Plan): boolean {
  return writes.length + effects.writes.size > 0 || effects.writesAnything !== undefined;
}
