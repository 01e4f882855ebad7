import type { InsertStmt, Node } from 'libpg-query';
import { MAX_ROWS } from '../../../follow/driver.js';
import type { Operand } from '../../../follow/sql/keys.js';
import type { Row, Values, WriteAccess } from '../../../follow/sql/plan.js';
import type { Relation } from '../catalog/catalog.js';
import { as, columnPath, findAll } from './ast.js';
import { operandOf } from './operands.js';
import type { Source } from './select/model.js';
import { pinsOf } from './select/pins.js';
import type { ShownColumns } from './select/shown.js';

/* What an INSERT, an UPDATE or a DELETE tells of its rows, before and after. */

/** The table that a statement writes to, with its conditions and its RETURNING. */
export interface Target {
  readonly source: Source;
  readonly returned: ShownColumns;
  /** The statement's row count is that of this table. */
  readonly isCounted: boolean;
}

const NULL: Operand = { literal: null };

export function assignmentsOf(targets: readonly Node[] = []): Map<string, Node | undefined> {
  const assignments = targets.flatMap((target) => as('ResTarget', target) ?? []);
  // With `SET tags[1] = …`, the value is only a part of the column.
  return new Map(
    assignments.map(({ name = '', val, indirection }) => [name, indirection ? undefined : val]),
  );
}

/**
 * The columns that an upsert may change. ORMs also "set" each column of the conflict key to the value
 * that was to be inserted. That changes nothing, unless equal values can differ, as with `citext`.
 */
export function columnsOfUpsert(
  { onConflictClause: conflict }: InsertStmt,
  relations: readonly Relation[],
): string[] {
  const conflictKey = conflictKeyOf(conflict?.infer);
  const staysSame = (name: string, value: Node | undefined): boolean =>
    conflictKey.includes(name) &&
    columnPath(value)?.join() === `excluded,${name}` &&
    relations.every(({ columns }) => columns.get(name)?.isExact);
  return [...assignmentsOf(conflict?.targetList)].flatMap(([name, value]) =>
    staysSame(name, value) ? [] : name,
  );
}

/** An upsert is an insert and an update. */
export function insertOf(insert: InsertStmt, target: Target): WriteAccess[] {
  const { relation } = target.source;
  const { table } = relation;
  const { isCounted } = target;
  const inserted = (name: string): Operand[] | undefined =>
    table.computedOnInsert.has(name) ? undefined : insertedValues(insert, relation, name);
  const after = rowOf(target, inserted, () => true);
  const conflict = insert.onConflictClause;
  if (conflict?.action !== 'ONCONFLICT_UPDATE') return [{ table, after, isCounted }];

  const conflictKey = conflictKeyOf(conflict.infer);
  const assigned = assignmentsOf(conflict.targetList);
  const set = (name: string): Operand[] | undefined =>
    columnPath(assigned.get(name))?.join() === `excluded,${name}`
      ? inserted(name)
      : setValue(assigned, relation, name);
  const pins = (name: string): Operand[] | undefined =>
    conflictKey.includes(name) ? inserted(name) : undefined;
  return [
    { table, after, isCounted },
    change(target, columnsOfUpsert(insert, [relation]), pins, set),
  ];
}

export function updateOf(targets: readonly Node[] | undefined, target: Target): WriteAccess {
  const { source } = target;
  const assigned = assignmentsOf(targets);
  const set = (name: string): Operand[] | undefined => setValue(assigned, source.relation, name);
  return change(target, [...assigned.keys()], (column) => pinsOf({ source, column }), set);
}

export function deleteOf(target: Target): WriteAccess {
  const { source, isCounted } = target;
  const before = rowOf(
    target,
    (column) => pinsOf({ source, column }),
    () => true,
  );
  return { table: source.relation.table, before, isCounted };
}

type OperandsOf = (column: string) => Operand[] | undefined;

function change(
  target: Target,
  named: readonly string[],
  pins: OperandsOf,
  set: OperandsOf,
): WriteAccess {
  const { table } = target.source.relation;
  const { computedOnUpdate } = table;
  const columns = [...new Set([...named, ...computedOnUpdate])];
  const isKept = (name: string): boolean => !columns.includes(name);
  const later: OperandsOf = (name) =>
    isKept(name) ? pins(name) : computedOnUpdate.has(name) ? undefined : set(name);
  // RETURNING shows only the new values.
  const [before, after] = [rowOf(target, pins, isKept), rowOf(target, later, () => true)];
  return { table, before, after, columns, isCounted: target.isCounted };
}

function rowOf(
  { source, returned }: Target,
  operandsOf: OperandsOf,
  isReturned: (column: string) => boolean,
): Row {
  const row = new Map<string, Values[]>();
  for (const { name, type } of source.relation.columns.values()) {
    const operands = type ? operandsOf(name) : undefined;
    const shown = type && isReturned(name) ? returned(source, name) : undefined;
    if (operands ?? shown)
      row.set(name, [...(operands ? [{ operands }] : []), ...(shown ? [{ shown }] : [])]);
  }
  return row;
}

function setValue(
  assigned: ReadonlyMap<string, Node | undefined>,
  { columns }: Relation,
  name: string,
): Operand[] | undefined {
  const operand = operandOf(assigned.get(name), columns.get(name)?.type ?? null);
  return operand && [operand];
}

function insertedValues(
  insert: InsertStmt,
  { columns }: Relation,
  name: string,
): Operand[] | undefined {
  const select = as('SelectStmt', insert.selectStmt);
  const rows = insert.selectStmt ? select?.valuesLists : [{ List: {} }];
  if (!rows || rows.length > MAX_ROWS || insert.override === 'OVERRIDING_USER_VALUE')
    return undefined;
  const names = insert.cols?.map((column) => as('ResTarget', column)?.name) ?? [...columns.keys()];
  const { type = null, hasDefault } = columns.get(name) ?? {};
  const operands = rows.map((row) => {
    const value = as('List', row)?.items?.[names.indexOf(name)];
    if (value && !('SetToDefault' in value)) return operandOf(value, type);
    return hasDefault ? undefined : NULL;
  });
  return operands.every((operand) => operand !== undefined) ? operands : undefined;
}

function conflictKeyOf(infer: unknown): (string | undefined)[] {
  return [...findAll('IndexElem', infer)].map(({ name }) => name);
}
