import { MAX_ROWS, type Result } from '../driver.js';
import type { Tags } from '../tags.js';
import type { Widening } from '../widening.js';
import { keyTexts, pinnedKeyTexts, tuplesOf } from './keys.js';
import type { Access, Found, Plan, ShownKey, Table } from './plan.js';

/* Turns a plan into tags, once the statement has run. */

export interface Execution {
  readonly parameters: readonly unknown[];
  readonly result: Result | undefined;
}

/** The rows that a statement has touched in a table. Without `keys`, it may be any of them. */
export interface Touched {
  readonly table: Table;
  readonly keys?: ReadonlySet<string>;
  /** For a read: the result shows a row for each of the keys. */
  readonly allExist?: boolean;
}

const MAX_TABLES = 200;
const MANY_TABLES: Widening = {
  reason: 'many-tables',
  cause: `it touches more than ${MAX_TABLES} tables`,
};

/** Why the statement is taken to touch every table, if it is. The functions below are for the others. */
export function widening({ effects }: Plan, access: 'reads' | 'writes'): Widening | undefined {
  const why = access === 'reads' ? effects.readsAnything : effects.writesAnything;
  return why ?? (effects[access].size > MAX_TABLES ? MANY_TABLES : undefined);
}

export function rowsRead({ reads, effects }: Plan, execution: Execution): Touched[] {
  const touched = reads.map((access): Touched => {
    const found = access.found && foundKeys(access.found, execution);
    const keys = pinnedKeys(access, execution) ?? found ?? referencedKeys(access, execution);
    return { table: access.table, keys, allExist: found?.size === keys?.size };
  });
  for (const table of effects.reads) touched.push({ table });
  return touched;
}

export function rowsWritten({ writes, effects }: Plan, execution: Execution): Touched[] {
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
  for (const { table, keys, allExist } of touched) {
    tags.push(keys && byRow ? table.tags.allRows : table.tags.table);
    if (!keys || !byRow) continue;
    for (const key of keys) tags.push(table.tags.row(key));
    if (!allExist) tags.push(table.tags.absent);
  }
  return tags;
}

export function writeTags(touched: readonly Touched[], byRow: boolean, kind: Tags): string[] {
  const tags = touched.length > 0 ? [kind.anyWrite] : [];
  for (const { table, keys } of touched) {
    tags.push(table.tags.table);
    if (keys && byRow) for (const key of keys) tags.push(table.tags.row(key));
    else tags.push(table.tags.allRows);
  }
  return tags;
}

/** Before the answer is known: tags that reach every entry which the statement may change. */
export function tagsToHide(plan: Plan, parameters: readonly unknown[], kind: Tags): string[] {
  const execution = { parameters, result: undefined };
  const isNew = (access: Access): boolean =>
    access.onlyInserts === true && pinnedKeys(access, execution) === undefined;
  const others = { ...plan, writes: plan.writes.filter((access) => !isNew(access)) };
  return [
    ...writeTags(rowsWritten(others, execution), true, kind),
    ...plan.writes
      .filter(isNew)
      .flatMap(({ table: { tags } }) => [kind.anyWrite, tags.table, tags.absent]),
  ];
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
