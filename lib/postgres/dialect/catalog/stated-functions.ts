import { checkOptions, invalidValue, isRecord, strings } from '../../../util/check-options.js';

/* The option `functions`, by which the user states what a function touches. */

/** The tables that a function touches, beside those that its source names in plain SQL. */
export interface FunctionTables {
  /** The tables and views that it reads, each as `table` or `schema.table`. */
  readonly reads?: string | readonly string[];
  /** The tables that it writes to. The cache follows their triggers and cascading keys. */
  readonly writes?: string | readonly string[];
}

export interface StatedName {
  readonly schema: string | undefined;
  readonly name: string;
  /** As the user wrote it. */
  readonly text: string;
}

export interface StatedFunction extends StatedName {
  readonly reads: readonly StatedName[];
  readonly writes: readonly StatedName[];
}

export function statedFunctions(value: unknown, subject: string): readonly StatedFunction[] {
  if (!isRecord(value) || Symbol.iterator in value)
    throw invalidValue(subject, "an object such as { search: { reads: ['articles'] } }", value);
  return Object.entries(value).map(([text, tables]) => {
    const name = nameOf(text, `${subject}: each key`);
    const where = `${subject}: "${text}"`;
    if (!isRecord(tables))
      throw invalidValue(where, 'an object with reads or writes, or {} for neither', tables);
    const checks = { reads: tableNames, writes: tableNames };
    const { reads = [], writes = [] } = checkOptions(tables, checks, where);
    return { ...name, reads, writes };
  });
}

/** Tells the user how to state what this function touches. */
export function remedyFor(functionName: string): string {
  const option = `{ functions: { '${functionName}': { reads: [], writes: [] } } }`;
  return `List the tables that it touches in postgres(${option}).`;
}

function tableNames(value: unknown, subject: string): StatedName[] {
  return strings(value, subject).map((text) => nameOf(text, `${subject}: each table`));
}

function nameOf(text: string, subject: string): StatedName {
  const parts = text.split('.');
  if (parts.length > 2 || parts.includes('') || /["(),]/.test(text))
    throw invalidValue(subject, 'a name or schema.name, without quotes or parentheses', text);
  return { schema: parts.at(-2), name: parts[parts.length - 1], text };
}
