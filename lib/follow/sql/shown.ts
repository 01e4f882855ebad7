import { MAX_ROWS, type Result } from '../driver.js';

/** One step into JSON: to each element of an array, or to one element or member. */
export type JsonStep = 'each' | { readonly key: string | number };

/** Where a result shows a column. */
export interface Shown {
  readonly field: number;
  /** What the result must look like, or our catalog is behind: how many fields, and this one's ids. */
  readonly fields: number | undefined;
  readonly origin: { readonly oid: number; readonly number: number } | undefined;
  /** Present if the field is JSON. */
  readonly path: readonly JsonStep[] | undefined;
}

/** The fields of a result that have been parsed as JSON. */
const parsed = new WeakMap<Result, Map<number, unknown[]>>();

/** The column's values, with repeats and nulls. There are none unless we have seen the whole result. */
export function shownValues(shown: Shown, result: Result | undefined): unknown[] | undefined {
  if (result?.command === undefined || result.rows.length > MAX_ROWS) return undefined;
  const { field, fields = result.fields.length, origin, path } = shown;
  const { tableID, columnID, format } = result.fields.at(field) ?? {};
  const isOther = origin && tableID && (tableID !== origin.oid || columnID !== origin.number);
  if (format !== 'text' || fields !== result.fields.length || isOther) return undefined;
  if (path === undefined) return result.rows.map((row) => row[field]);

  let values = jsonIn(result, field);
  for (const step of path) values &&= stepInto(values, step);
  return values;
}

function jsonIn(result: Result, field: number): unknown[] | undefined {
  const fields = parsed.get(result) ?? new Map<number, unknown[]>();
  try {
    const values =
      fields.get(field) ?? result.rows.map((row) => JSON.parse(String(row[field])) as unknown);
    parsed.set(result, fields.set(field, values));
    return values;
  } catch {
    return undefined;
  }
}

function stepInto(values: readonly unknown[], step: JsonStep): unknown[] | undefined {
  const inner: unknown[] = [];
  for (const value of values) {
    if (value === null) continue;
    if (typeof value !== 'object') return undefined;
    if (step !== 'each') inner.push((value as Record<string, unknown>)[step.key]);
    else if (Array.isArray(value)) for (const element of value) inner.push(element);
    else return undefined;
  }
  return inner;
}
