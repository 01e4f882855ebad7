import { ANY, type Family, UNKNOWN } from '../tags.js';
import { groupsWith } from './column-groups.js';
import {
  type Execution,
  type KeyColumn,
  keyTextsOf,
  type Texts,
  textsOf,
  valuesOf as rawValuesOf,
} from './keys.js';
import type { Plan, Row, Table, WriteAccess } from './plan.js';

/*
 * The tags that a write invalidates. read-tags.ts has the other side. Before the answer is known, the
 * same rules give tags that reach every entry which the write may change.
 */

/** If a statement's rows would need more tags, it is taken not to know their keys. */
export const MAX_ROW_TAGS = 2000;

export class WriteTags {
  readonly tags: string[] = [];
  /** It has changed rows whose keys we do not know. */
  hasUnknownRows = false;

  /** With `byRow` false, it takes whole tables. */
  static of({ writes, effects }: Plan, execution: Execution, byRow = true): WriteTags {
    const all = new WriteTags();
    // For a cursor, the count is that of the last fetch alone.
    const { command, rows } = execution.result ?? {};
    const hasNoRows = command?.endsWith(' 0') === true && rows?.length === 0;
    for (const access of writes) {
      if (access.isCounted && hasNoRows) continue;
      if (byRow) all.addAccess(access, execution);
      else for (const { table } of [access, ...(access.cascades ?? [])]) all.addTable(table);
    }
    for (const table of effects.writes) all.addTable(table);
    return all;
  }

  addTable({ tags }: Table): void {
    this.hasUnknownRows = true;
    this.tags.push(tags.anyChange, tags.allRows);
  }

  /** For rows that may have been inserted, changed in any way, or deleted. */
  addRows(table: Table, keys: Texts): void {
    this.tags.push(table.tags.anyChange);
    this.addDelete(table, keys, () => undefined);
    this.addInsert(table, keys, () => undefined);
  }

  private addAccess(
    { table, before, after, columns, cascades }: WriteAccess,
    execution: Execution,
  ): void {
    const keysIn = (row: Row | undefined): Texts | undefined =>
      row && keysOf(table, row, execution);
    const valuesIn = (row: Row | undefined) => (column: KeyColumn) =>
      row && columnOf(row, column.name, column, execution);
    const [oldKeys, old, later] = [keysIn(before), valuesIn(before), valuesIn(after)];
    const setKeys = table.primaryKey?.filter(({ name }) => columns?.includes(name)) ?? [];
    const staysSame = (column: KeyColumn): boolean => isKept(column, before, after, execution);
    this.tags.push(table.tags.anyChange);
    // ORMs often set a key to what it is.
    if (columns && setKeys.every(staysSame)) {
      const numbers = columns.flatMap((name) =>
        table.primaryKey?.some((key) => key.name === name)
          ? []
          : (table.columnNumbers.get(name) ?? NaN),
      );
      if (numbers.includes(NaN)) this.addTable(table);
      else this.addUpdate(table, oldKeys, numbers, old, later);
      return;
    }
    if (before) this.addDelete(table, oldKeys, old);
    if (after) this.addInsert(table, keysIn(after), later);
    for (const { table: child, column, parentColumn } of cascades ?? [])
      this.addCascade(child, column, before && columnOf(before, parentColumn, column, execution));
  }

  addInsert({ tags, followedColumns }: Table, keys: Texts | undefined, valuesOf: ValuesOf): void {
    this.add(tags.inserted, keys, ANY);
    for (const column of followedColumns) this.add(tags.entered(column.number), valuesOf(column));
  }

  addDelete(table: Table, known: Texts | undefined, valuesOf: ValuesOf): void {
    const { tags, followedColumns, columnNumbers } = table;
    const groups = groupsWith(columnNumbers.values());
    const keys = this.unlessMany(known, groups);
    this.add(tags.deleted, keys && NO_VALUES, ANY);
    if (keys) for (const group of groups) this.add(tags.changed(group), keys);
    for (const column of followedColumns)
      this.add(keys ? tags.left(column.number) : tags.entered(column.number), valuesOf(column));
  }

  addUpdate(
    table: Table,
    known: Texts | undefined,
    columns: readonly number[],
    old: ValuesOf,
    later: ValuesOf,
  ): void {
    const { tags, followedColumns } = table;
    const groups = groupsWith(columns);
    const keys = this.unlessMany(known, groups);
    for (const group of groups) this.add(tags.changed(group), keys, ANY);
    const assigned = table.comparableColumns
      .filter(({ number }) => columns.includes(number))
      .map((column) => [column.number, later(column)] as const);
    for (const [other, to] of assigned) this.add(tags.became(other), to);
    for (const column of followedColumns) {
      const { number } = column;
      const values = old(column);
      if (columns.includes(number)) {
        this.add(tags.left(number), values);
        this.add(tags.entered(number), later(column));
      } else {
        for (const other of columns) this.add(tags.set(number, other), values);
        if (!values)
          for (const [other, to] of assigned) this.add(tags.becameWithout(number, other), to);
      }
      if (!keys) for (const group of groups) this.add(tags.setWithoutKeys(number, group), values);
    }
  }

  addCascade(child: Table, { number }: KeyColumn, parents: Texts | undefined): void {
    if (parents === undefined) {
      this.addTable(child);
      return;
    }
    this.tags.push(child.tags.anyChange);
    this.add(child.tags.cascaded(number), parents, ANY);
  }

  private unlessMany(keys: Texts | undefined, groups: readonly string[]): Texts | undefined {
    const few = keys && keys.size * groups.length <= MAX_ROW_TAGS ? keys : undefined;
    this.hasUnknownRows ||= few === undefined;
    return few;
  }

  private add(family: Family, values: Texts | undefined, also?: typeof ANY): void {
    for (const value of values ?? [UNKNOWN]) this.tags.push(family + value);
    if (also) this.tags.push(family + also);
  }
}

type ValuesOf = (column: KeyColumn) => Texts | undefined;

const NO_VALUES: Texts = new Set();

function columnOf(
  row: Row,
  name: string,
  { type }: KeyColumn,
  execution: Execution,
): Texts | undefined {
  for (const values of row.get(name) ?? []) {
    const texts = textsOf(values, type, execution);
    if (texts) return texts;
  }
  return undefined;
}

function keysOf({ primaryKey }: Table, row: Row, execution: Execution): Texts | undefined {
  const ways = primaryKey?.map(({ name }) => row.get(name) ?? []);
  if (!primaryKey || !ways?.every((one) => one.length > 0)) return undefined;
  const keysBy = (way: number): Texts | undefined =>
    keyTextsOf(
      primaryKey,
      ways.map((one) => one.at(way) ?? one[0]),
      execution,
    );
  return keysBy(0) ?? keysBy(-1);
}

/** Whether the column has one and the same value in the rows before and after. */
function isKept(
  { name, type }: KeyColumn,
  before: Row | undefined,
  after: Row | undefined,
  execution: Execution,
): boolean {
  const [old, later] = [before, after].map((row) => row?.get(name)?.at(0));
  if (!old || !later || textsOf(old, type, execution)?.size !== 1) return false;
  // Two texts that differ in spaces at their end have the same tags, so the values are compared.
  const values = [old, later].flatMap((one) => rawValuesOf(one, execution) ?? [undefined]);
  return new Set(values.map(String)).size === 1;
}
