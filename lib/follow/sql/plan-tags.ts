import type { Table } from '../../postgres/dialect/catalog/catalog.js';
import { ANY_WRITE, rowTag } from '../tags.js';
import { keyTexts, MAX_ROWS, pinnedKeyTexts, tuplesOf } from './keys.js';
import type { Access, Found, Plan, ShownKey } from './plan.js';

/* Turns a plan into tags, once the statement has run. */

/** What PostgreSQL has answered to one statement. */
export interface Result {
  fields: readonly { tableID: number; columnID: number; format: string }[];
  /** The first rows, as text. One more than `MAX_ROWS` shows that there were too many. */
  readonly rows: (readonly unknown[])[];
  /** Such as `UPDATE 3`. Absent unless the statement has run to its end. */
  command: string | undefined;
  /** What it was to create exists already. */
  isSkipped: boolean;
}

export interface Execution {
  readonly parameters: readonly unknown[];
  readonly result: Result | undefined;
}

/** The rows that a statement has touched in a table. Without `keys`, it may be any of them. */
export interface Touched {
  readonly table: Table;
  readonly keys?: ReadonlySet<string>;
}

/** Past this many tables, a statement is taken to touch all. */
const MAX_TABLES = 200;

export function rowsRead({ reads, effects }: Plan, execution: Execution): Touched[] | 'anything' {
  if (effects.readsAnything || effects.reads.size > MAX_TABLES) return 'anything';
  const touched: Touched[] = reads.map((access) => ({
    table: access.table,
    keys:
      pinnedKeys(access, execution) ??
      (access.found && foundKeys(access.found, execution)) ??
      referencedKeys(access, execution),
  }));
  for (const table of effects.reads) touched.push({ table });
  return touched;
}

export function rowsWritten(
  { writes, effects }: Plan,
  execution: Execution,
): Touched[] | 'anything' {
  if (effects.writesAnything !== undefined || effects.writes.size > MAX_TABLES) return 'anything';
  const touched: Touched[] = [];
  for (const access of writes) {
    // For a cursor, the count is that of the last fetch alone.
    const { command, rows } = execution.result ?? {};
    if (access.isCounted && command?.endsWith(' 0') && rows?.length === 0) continue;
    const keys = pinnedKeys(access, execution) ?? returnedKeys(access, execution.result);
    touched.push({ table: access.table, keys });
  }
  for (const table of effects.writes) touched.push({ table });
  return touched;
}

/** With `byRow` false, these two take whole tables. */
export function readTags(touched: readonly Touched[], byRow: boolean): string[] {
  const tags: string[] = [];
  for (const { table, keys } of touched) {
    tags.push(keys && byRow ? table.allRowsTag : table.tag);
    if (keys && byRow) for (const key of keys) tags.push(rowTag(table.name, key));
  }
  return tags;
}

export function writeTags(touched: readonly Touched[], byRow: boolean): string[] {
  const tags = touched.length > 0 ? [ANY_WRITE] : [];
  for (const { table, keys } of touched) {
    tags.push(table.tag);
    if (keys && byRow) for (const key of keys) tags.push(rowTag(table.name, key));
    else tags.push(table.allRowsTag);
  }
  return tags;
}

function pinnedKeys({ table, pins }: Access, { parameters }: Execution): Set<string> | undefined {
  const key = table.primaryKey;
  return key && pins && pinnedKeyTexts(key, pins, parameters);
}

function returnedKeys(
  { table, shown }: Access,
  result: Result | undefined,
): Set<string> | undefined {
  if (result?.command === undefined || result.rows.length > MAX_ROWS) return undefined;
  return shownKeys(table, shown, result);
}

/**
 * Each value of the origin's unique key has at most one row, which leads to at most one row of this
 * table. If the result shows such a row for every value, no other row can enter the result unless one
 * of these changes first. If one is missing, any insert or update might supply it.
 */
function foundKeys(
  { table, shown, origin }: Found,
  { parameters, result }: Execution,
): Set<string> | undefined {
  if (result === undefined || result.rows.length === 0) return undefined;
  const expected = tuplesOf(origin.pins, origin.key, parameters)?.length;
  const isComplete =
    expected === 1 ||
    (expected !== undefined && shownKeys(origin.table, origin.shown, result)?.size === expected);
  return isComplete ? shownKeys(table, shown, result) : undefined;
}

/** Once the rows with the foreign key are known, it does not matter whether the rows it points at exist. */
function referencedKeys(
  { table, referenced }: Access,
  execution: Execution,
): Set<string> | undefined {
  const { result } = execution;
  if (!referenced || !result || !table.primaryKey || !foundKeys(referenced.by, execution))
    return undefined;
  const tuples = shownValues(referenced.shown, result)?.filter((tuple) => !tuple.includes(null));
  return tuples && keyTexts(table.primaryKey, tuples);
}

function shownKeys(
  { primaryKey }: Table,
  shown: ShownKey | undefined,
  result: Result,
): Set<string> | undefined {
  const tuples = shown && shownValues(shown, result);
  return primaryKey && tuples && keyTexts(primaryKey, tuples);
}

function shownValues(shown: ShownKey, { fields, rows }: Result): unknown[][] | undefined {
  const places = shown.map((part) =>
    typeof part === 'number'
      ? part
      : fields.findIndex(
          ({ tableID, columnID }) => tableID === part.oid && columnID === part.number,
        ),
  );
  if (!places.every((place) => place >= 0 && fields.at(place)?.format === 'text')) return undefined;
  return rows.map((row) => places.map((place) => row[place]));
}
