import { digest } from '../../keys/key.js';
import type { Result } from '../driver.js';
import { type Shown, shownValues } from './shown.js';

/** The types whose values are equal only if their texts are, once `valueText` has tidied those. */
export type KeyType = 'integer' | 'uuid' | 'text';

export interface KeyColumn {
  readonly name: string;
  readonly number: number;
  readonly type: KeyType;
}

/** A value in a statement: written out, or a parameter, which may be a list as in `= ANY($1)`. */
export type Operand =
  { readonly literal: string | null } | { readonly parameter: number; readonly isList: boolean };

export interface Execution {
  readonly parameters: readonly unknown[];
  /** Absent before the answer. */
  readonly result: Result | undefined;
}

type Values = { readonly operands: readonly Operand[] } | { readonly shown: Shown };

/** Past this many rows or values of one table, a statement is followed as if they were not known. */
export const MAX_VALUES = 250;

/** `= ANY` looks at every element of an array of arrays. */
const MAX_DIMENSIONS = 6;

export type Texts = ReadonlySet<string>;

/**
 * One text for each value, the same however it is spelled. There is none for null, and no set if any
 * value is in doubt. Two different values may get one text, which only costs a miss.
 */
export function textsOf(values: Values, type: KeyType, execution: Execution): Texts | undefined {
  const raw = valuesOf(values, execution);
  if (raw === undefined) return undefined;
  const texts = new Set<string>();
  for (const value of raw.length > 1 ? new Set(raw) : raw) {
    if (value === null) continue;
    const text = valueText(value, type);
    if (text === undefined || texts.add(text).size > MAX_VALUES) return undefined;
  }
  return texts;
}

/** The same for a primary key, from the values of each of its columns. */
export function keyTextsOf(
  key: readonly KeyColumn[],
  values: readonly Values[],
  execution: Execution,
): Texts | undefined {
  if (key.length === 1) return textsOf(values[0], key[0].type, execution);
  const shown = values.flatMap((one) => ('shown' in one ? one.shown : []));
  const placeOf = ({ field, path }: Shown): string =>
    path ? JSON.stringify([field, path.slice(0, -1)]) : '';
  // Columns that the same rows show belong together. Of others, any combination may occur.
  if (shown.length === key.length && shown.every((one) => placeOf(one) === placeOf(shown[0]))) {
    const columns = shown.map((one) => shownValues(one, execution.result));
    if (!columns.every((column) => column !== undefined)) return undefined;
    return keyTexts(
      key,
      columns[0].map((_, row) => columns.map((column) => column[row])),
    );
  }
  let texts: string[] | undefined;
  for (const [index, { type }] of key.entries()) {
    const parts = textsOf(values[index], type, execution);
    if (!parts || parts.size * (texts?.length ?? 1) > MAX_VALUES) return undefined;
    texts = texts?.flatMap((start) => [...parts].map((part) => `${start},${part}`)) ?? [...parts];
  }
  return new Set(texts);
}

export function keyTexts(
  key: readonly KeyColumn[],
  tuples: readonly (readonly unknown[])[],
): Texts | undefined {
  const texts = new Set<string>();
  for (const tuple of tuples) {
    if (tuple.includes(null)) continue;
    const parts = key.map(({ type }, index) => valueText(tuple[index], type));
    if (parts.includes(undefined) || texts.add(parts.join()).size > MAX_VALUES) return undefined;
  }
  return texts;
}

export function valuesOf(values: Values, { parameters, result }: Execution): unknown[] | undefined {
  if ('shown' in values) return shownValues(values.shown, result);
  const all: unknown[] = [];
  for (const operand of values.operands) {
    const value = 'literal' in operand ? operand.literal : parameters[operand.parameter];
    if ('literal' in operand || !operand.isList) all.push(value);
    else if (Array.isArray(value)) for (const item of value.flat(MAX_DIMENSIONS)) all.push(item);
    else return undefined;
  }
  return all;
}

/** A value that is no number may be a secret, such as a token, so a tag has its digest. */
function valueText(value: unknown, type: KeyType): string | undefined {
  if (type === 'integer' && typeof value === 'number')
    return Number.isSafeInteger(value) ? String(value) : undefined;
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint')
    return undefined;
  const text = String(value);
  if (type === 'integer' && /^[1-9]\d*$/.test(text)) return text;
  if (type === 'integer') return /^\s*[+-]?\d+\s*$/.test(text) ? String(BigInt(text)) : undefined;
  if (type === 'uuid') return digest(text.replace(/[{}-]/g, '').toLowerCase());
  // char(n) and varchar(n) drop spaces at the end, and the driver replaces a lone surrogate.
  return /\p{Surrogate}/u.test(text) ? undefined : digest(text.trimEnd());
}
