import type { TableTags } from '../tags.js';
import type { Widening } from '../widening.js';
import type { KeyColumn, KeyValues } from './keys.js';

/** What tags stand for. */
export interface Table {
  readonly tags: TableTags;
  /** Absent unless we can compare the values of all its columns. */
  readonly primaryKey: readonly KeyColumn[] | undefined;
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
  readonly reads: readonly Access[];
  readonly writes: readonly Access[];
  readonly effects: Effects;
}

export function mayWrite({ writes, effects }: Plan): boolean {
  return writes.length + effects.writes.size > 0 || effects.writesAnything !== undefined;
}

/** A statement's use of a table. With nothing but the table, it may touch any row. */
export interface Access {
  readonly table: Table;
  /** The primary keys that it is limited to. */
  readonly pins?: readonly KeyValues[];
  readonly found?: Found;
  readonly referenced?: Referenced;
  /** For a write: where RETURNING shows the primary keys. */
  readonly shown?: ShownKey;
  /** For a write: the statement's row count is that of this table. */
  readonly isCounted?: boolean;
  /** For a write: it changes no row that exists. */
  readonly onlyInserts?: boolean;
}

/** A read whose result shows the primary keys of the rows that it found. */
export interface Found {
  readonly table: Table;
  readonly shown: ShownKey;
  /** The pinned rows, each of which leads to at most one of this table. */
  readonly origin: Origin;
}

/** A read of the rows that a foreign key points at, where the result shows that foreign key. */
export interface Referenced {
  readonly by: Found;
  readonly shown: ShownKey;
}

export interface Origin {
  readonly table: Table;
  /** A unique key, and the values that it is pinned to. */
  readonly key: readonly string[];
  readonly pins: readonly KeyValues[];
  readonly shown: ShownKey | undefined;
}

/** For each column of a key: its place in the result, or the ids that its field has there. */
export type ShownKey = readonly (number | { readonly oid: number; readonly number: number })[];
