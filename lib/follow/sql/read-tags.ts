import { ANY, type Family, UNKNOWN } from '../tags.js';
import { ALL_COLUMNS, groupOf, groupsCovering } from './column-groups.js';
import {
  type Execution,
  type KeyColumn,
  keyTextsOf,
  type Texts,
  textsOf,
  valuesOf,
} from './keys.js';
import type { Origin, Plan, ReadAccess, Table } from './plan.js';
import type { Shown } from './shown.js';

/* The tags that a read depends on, once it has run. write-tags.ts has the other side. */

/** If a table's rows would need more tags, they are followed without regard to their columns. */
const MAX_COLUMN_TAGS = 300;

/** What one statement has read of one table. */
export interface TableRead {
  readonly table: Table;
  readonly tags: readonly string[];
  /** Tags for a read of the same columns in any row. */
  readonly anyRowTags: readonly string[];
  /** Absent if it has read the whole table. */
  readonly access?: ReadAccess;
}

export function readsOf(plan: Plan, execution: Execution): TableRead[] {
  const hasOffset = plan.offsets.some((index) => Number(execution.parameters[index]) !== 0);
  const reads = (hasOffset ? plan.readsWithOffset : plan.reads).map((access): TableRead => {
    const read = readOf(access);
    return {
      table: access.table,
      tags: read.tagsOf(execution),
      anyRowTags: read.anyRowTags,
      access,
    };
  });
  for (const table of plan.effects.reads) {
    const tags = [table.tags.anyChange];
    reads.push({ table, tags, anyRowTags: tags });
  }
  return reads;
}

const prepared = new WeakMap<ReadAccess, Read>();

function readOf(access: ReadAccess): Read {
  let read = prepared.get(access);
  if (read === undefined) prepared.set(access, (read = new Read(access)));
  return read;
}

interface Pin {
  readonly column: KeyColumn;
  readonly values: Texts;
}

/** Holds what is the same for every run of a statement. */
export class Read {
  readonly anyRowTags: readonly string[];
  private readonly groups: readonly string[];
  private readonly changed: readonly Family[];
  /** The numbers of its columns, without those of the primary key. */
  private readonly used: readonly number[];
  private readonly deciding: readonly number[];

  constructor(private readonly access: ReadAccess) {
    const { table } = access;
    const { tags, columnNumbers, primaryKey = [] } = table;
    const numbersOf = (names: readonly string[]): number[] =>
      names.flatMap((name) =>
        primaryKey.some((key) => key.name === name) ? [] : (columnNumbers.get(name) ?? []),
      );
    this.used = numbersOf(access.used);
    this.deciding = numbersOf(access.deciding);
    this.groups = groupsCovering(table, access.used);
    this.changed = this.groups.map((group) => tags.changed(group));
    const cascaded = table.cascadingColumns.map(({ number }) => tags.cascaded(number));
    const families = [tags.inserted, tags.deleted, ...this.changed, ...cascaded];
    this.anyRowTags = [tags.allRows, ...families.map((family) => family + ANY)];
  }

  tagsOf(execution: Execution): string[] {
    const { table, key, origin } = this.access;
    const tags = [table.tags.allRows];
    const rows = this.access.rows && shownKeys(table, this.access.rows, execution);
    const pinnedKeys = key && table.primaryKey && keyTextsOf(table.primaryKey, key, execution);
    const keys = pinnedKeys ?? (origin && isFound(origin, execution) ? rows : undefined);
    const pin = keys ? undefined : this.pinOf(execution);
    if (keys) this.addKeys(tags, keys, rows);
    else if (pin && rows) this.addList(tags, pin, rows, execution);
    else if (pin) this.addAggregate(tags, pin);
    else this.addUnpinned(tags, rows, execution);
    this.addCascades(tags, rows !== undefined, execution);
    return tags;
  }

  /** No row with another key can affect the result. */
  addKeys(tags: string[], keys: Texts, rows: Texts | undefined): void {
    this.addRows(tags, keys);
    this.addUnknownRows(tags);
    const absent = [...keys].filter((key) => !rows?.has(key));
    if (absent.length > 0 && !this.access.isReferenced)
      add(tags, this.access.table.tags.inserted, absent);
  }

  /** Only the displayed rows matter, and those that may enter the list. */
  addList(
    tags: string[],
    { column: { number }, values }: Pin,
    rows: Texts,
    execution: Execution,
  ): void {
    const { tags: own } = this.access.table;
    this.addRows(tags, rows);
    add(tags, own.entered(number), values);
    for (const other of this.deciding) {
      if (other === number) continue;
      const needed = this.valuesToEnter(other, execution);
      if (needed) {
        for (const value of values) tags.push(own.set(number, other) + value);
        add(tags, own.becameWithout(number, other), needed);
      } else {
        add(tags, own.set(number, other), values);
      }
    }
    for (const group of this.groups) add(tags, own.setWithoutKeys(number, group), values);
  }

  /** Every row with one of the values matters, as for a count or a later page. */
  addAggregate(tags: string[], { column: { number }, values }: Pin): void {
    const { tags: own } = this.access.table;
    add(tags, own.entered(number), values);
    add(tags, own.left(number), values);
    for (const other of this.used) if (other !== number) add(tags, own.set(number, other), values);
  }

  addUnpinned(tags: string[], rows: Texts | undefined, execution: Execution): void {
    const { table, isReferenced } = this.access;
    if (!isReferenced) tags.push(table.tags.inserted + ANY);
    if (rows === undefined) {
      for (const family of [table.tags.deleted, ...this.changed]) tags.push(family + ANY);
      return;
    }
    this.addRows(tags, rows);
    this.addUnknownRows(tags);
    for (const number of this.deciding) {
      const needed = this.valuesToEnter(number, execution);
      if (needed) add(tags, table.tags.became(number), needed);
      else tags.push(table.tags.changed(groupOf(number)) + ANY);
    }
  }

  /** With `status = 'open'`, an update of that column brings a row in only by setting it to `'open'`. */
  private valuesToEnter(number: number, execution: Execution): Texts | undefined {
    const { table, pins } = this.access;
    const column = table.comparableColumns.find((one) => one.number === number);
    const pin = column && pins.get(column.name);
    return pin && textsOf(pin, column.type, execution);
  }

  /** A delete of a parent reaches the rows that point at it. */
  addCascades(tags: string[], showsRows: boolean, execution: Execution): void {
    const { table, pins, shown, used, deciding } = this.access;
    for (const { name, number, type, deletes } of table.cascadingColumns) {
      if (!deletes && !used.includes(name)) continue;
      // A row whose foreign key becomes null may enter the result.
      const place =
        showsRows && (deletes || !deciding.includes(name)) ? shown.get(name) : undefined;
      const pin = pins.get(name);
      const values =
        (pin && textsOf(pin, type, execution)) ??
        (place && textsOf({ shown: place }, type, execution));
      const family = table.tags.cascaded(number);
      for (const value of values ?? [ANY]) tags.push(family + value);
    }
  }

  private addRows(tags: string[], keys: Texts): void {
    const isMany = keys.size * this.changed.length > MAX_COLUMN_TAGS;
    for (const family of isMany ? [this.access.table.tags.changed(ALL_COLUMNS)] : this.changed)
      for (const key of keys) tags.push(family + key);
  }

  /** For the writes whose keys are not known. */
  private addUnknownRows(tags: string[]): void {
    tags.push(this.access.table.tags.deleted + UNKNOWN);
    for (const family of this.changed) tags.push(family + UNKNOWN);
  }

  private pinOf(execution: Execution): Pin | undefined {
    const { table, pins } = this.access;
    for (const column of table.followedColumns) {
      const pin = pins.get(column.name);
      const values = pin && textsOf(pin, column.type, execution);
      if (values) return { column, values };
    }
    return undefined;
  }
}

function add(tags: string[], family: Family, values: Iterable<string>): void {
  const { length } = tags;
  for (const value of values) tags.push(family + value);
  if (tags.length > length) tags.push(family + UNKNOWN);
}

function shownKeys(
  { primaryKey }: Table,
  rows: readonly Shown[],
  execution: Execution,
): Texts | undefined {
  return (
    primaryKey &&
    keyTextsOf(
      primaryKey,
      rows.map((shown) => ({ shown })),
      execution,
    )
  );
}

/** Each value of a unique key has at most one row, so with all of them there, none is left to come. */
function isFound({ table, pins, rows }: Origin, execution: Execution): boolean {
  const counts = pins.map((operands) => new Set(valuesOf({ operands }, execution)).size);
  const expected = counts.reduce((product, count) => product * count);
  return expected > 0 && shownKeys(table, rows, execution)?.size === expected;
}
