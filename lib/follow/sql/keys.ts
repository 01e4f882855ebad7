import { digest } from '../../keys/key.js';
import { MAX_ROWS } from '../driver.js';

/** The types whose values are equal only if their texts are, once `valueText` has tidied those. */
export type KeyType = 'integer' | 'uuid' | 'text';

export interface KeyColumn {
  readonly name: string;
  readonly type: KeyType;
}

/** A value in a statement: written out, or a parameter, which may be a list as in `= ANY($1)`. */
export type Operand =
  { readonly literal: string } | { readonly parameter: number; readonly isList: boolean };

/** For each column of a key, the values that it may have. */
export type KeyValues = ReadonlyMap<string, readonly Operand[]>;

/** The texts of the rows that the alternatives allow. */
export function pinnedKeyTexts(
  key: readonly KeyColumn[],
  alternatives: readonly KeyValues[],
  parameters: readonly unknown[],
): Set<string> | undefined {
  // Most statements say `id = $1`, which needs no combinations.
  const operands =
    key.length === 1 && alternatives.length === 1 && alternatives[0].get(key[0].name);
  if (operands && operands.length === 1 && 'parameter' in operands[0] && !operands[0].isList) {
    const text = valueText(parameters[operands[0].parameter], key[0].type);
    return text === undefined ? undefined : new Set<string>().add(text);
  }
  const columns = key.map(({ name }) => name);
  const tuples = tuplesOf(alternatives, columns, parameters);
  return tuples && keyTexts(key, tuples);
}

/** Every combination of values that the alternatives allow, unless there are too many to follow. */
export function tuplesOf(
  alternatives: readonly KeyValues[],
  columns: readonly string[],
  parameters: readonly unknown[],
): unknown[][] | undefined {
  const all: unknown[][] = [];
  for (const alternative of alternatives) {
    let tuples: unknown[][] = [[]];
    for (const column of columns) {
      const values = valuesOf(alternative.get(column) ?? [], parameters);
      if (!values || all.length + tuples.length * values.length > MAX_ROWS) return undefined;
      const longer: unknown[][] = [];
      for (const tuple of tuples) for (const value of values) longer.push([...tuple, value]);
      tuples = longer;
    }
    all.push(...tuples);
  }
  return all;
}

function valuesOf(
  operands: readonly Operand[],
  parameters: readonly unknown[],
): unknown[] | undefined {
  const values = new Set<unknown>();
  for (const operand of operands) {
    const value = 'literal' in operand ? operand.literal : parameters[operand.parameter];
    if ('literal' in operand || !operand.isList) values.add(value);
    else if (!Array.isArray(value) || value.length > MAX_ROWS || value.some(Array.isArray))
      return undefined;
    else for (const item of value) values.add(item);
  }
  return [...values];
}

/**
 * One text for each row's primary key, the same however its values are spelled. There is none if
 * any value is in doubt. Two different keys may get one text, which only costs a miss.
 */
export function keyTexts(
  key: readonly KeyColumn[],
  tuples: readonly (readonly unknown[])[],
): Set<string> | undefined {
  const texts = new Set<string>();
  for (const tuple of tuples) {
    let text = '';
    for (const [index, { type }] of key.entries()) {
      const part = valueText(tuple[index], type);
      if (part === undefined) return undefined;
      text = index === 0 ? part : `${text},${part}`;
    }
    texts.add(text);
  }
  return texts;
}

/** A key that is no number may be a secret, such as a token, so a tag has its digest. */
function valueText(value: unknown, type: KeyType): string | undefined {
  if (type === 'integer' && Number.isSafeInteger(value)) return String(value);
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint')
    return undefined;
  const text = String(value);
  if (type === 'integer' && /^[1-9]\d*$/.test(text)) return text;
  if (type === 'integer') return /^\s*[+-]?\d+\s*$/.test(text) ? String(BigInt(text)) : undefined;
  if (type === 'uuid') return digest(text.replace(/[{}-]/g, '').toLowerCase());
  // char(n) and varchar(n) drop spaces at the end, and the driver replaces a lone surrogate.
  return /\p{Surrogate}/u.test(text) ? undefined : digest(text.trimEnd());
}
