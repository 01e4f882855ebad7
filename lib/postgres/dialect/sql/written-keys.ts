import type { InsertStmt, Node } from 'libpg-query';
import type { Relation } from '../catalog/catalog.js';
import { as, columnPath, findAll } from './ast.js';
import { MAX_ROWS } from '../../../follow/driver.js';
import type { KeyValues, Operand } from '../../../follow/sql/keys.js';
import { operandOf } from './operands.js';

/* The primary keys that an INSERT or an UPDATE gives its rows. */

export function keyNamesOf({ table }: Relation): string[] {
  return (table.primaryKey ?? []).map(({ name }) => name);
}

export function assignmentsOf(
  targets: readonly Node[] = [],
): [name: string, value: Node | undefined][] {
  return targets.map((target) => [
    as('ResTarget', target)?.name ?? '',
    as('ResTarget', target)?.val,
  ]);
}

/** Whether an update that sets these columns may change a row's primary key. */
export function changesKey(relation: Relation, columns: readonly string[]): boolean {
  const { computedOnUpdate } = relation.table;
  return keyNamesOf(relation).some((name) => columns.includes(name) || computedOnUpdate.has(name));
}

/**
 * The columns that an upsert may change. It may "set" a column of its conflict key to the value that it
 * has already, but in a type such as `citext` an equal value may be another one.
 */
export function columnsOfUpsert(
  { onConflictClause: conflict }: InsertStmt,
  relations: readonly Relation[],
): string[] {
  const conflictKey = [...findAll('IndexElem', conflict?.infer)].map(({ name }) => name);
  const staysSame = (name: string, value: Node | undefined): boolean =>
    conflictKey.includes(name) &&
    columnPath(value)?.join() === `excluded,${name}` &&
    relations.every(({ columns }) => columns.get(name)?.isExact);
  return assignmentsOf(conflict?.targetList)
    .filter(([name, value]) => !staysSame(name, value))
    .map(([name]) => name);
}

/** The primary keys in the VALUES of an INSERT, if it has them all. */
export function insertedKeys(
  insert: InsertStmt,
  { table, columns }: Relation,
): KeyValues[] | undefined {
  const rows = as('SelectStmt', insert.selectStmt)?.valuesLists;
  if (!rows || rows.length > MAX_ROWS || insert.override === 'OVERRIDING_USER_VALUE')
    return undefined;
  const names = insert.cols
    ? assignmentsOf(insert.cols).map(([name]) => name)
    : [...columns.keys()];
  const key = table.primaryKey ?? [];
  const keys = rows.map((row) => {
    const values = key.flatMap(({ name, type }) => {
      const operand = operandOf(as('List', row)?.items?.[names.indexOf(name)], type);
      return operand ? [[name, [operand]] as const] : [];
    });
    return new Map(values);
  });
  return keys.every(({ size }) => size === key.length) ? keys : undefined;
}

/** The keys that an update's rows have before it and after it. ORMs often set a key to what it is. */
export function withNewKeys(
  before: readonly KeyValues[] | undefined,
  { table }: Relation,
  targets?: readonly Node[],
): KeyValues[] | undefined {
  const assigned = new Map(assignmentsOf(targets));
  const changes: [string, Operand[]][] = [];
  for (const { name, type } of table.primaryKey ?? []) {
    const operand = operandOf(assigned.get(name), type);
    if (table.computedOnUpdate.has(name) || (assigned.has(name) && !operand)) return undefined;
    if (operand) changes.push([name, [operand]]);
  }
  return before?.flatMap((values) => [values, new Map([...values, ...changes])]);
}
