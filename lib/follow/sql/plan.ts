import type { Table } from '../../postgres/dialect/catalog/catalog.js';
import type { Effects } from '../../postgres/dialect/catalog/effects.js';
import type { KeyValues } from './keys.js';

/** What one statement reads and writes, before its parameters and its result are known. */
export interface Plan {
  readonly reads: readonly Access[];
  readonly writes: readonly Access[];
  readonly effects: Effects;
  /** One of its names means a relation in each of several schemas. */
  readonly needsSearchPath: boolean;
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
