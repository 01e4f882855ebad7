import type { A_Expr, Node } from 'libpg-query';
import type { Operand } from '../../../../follow/sql/keys.js';
import { as, conjunctsOf, contains, equalityOf } from '../ast.js';
import { operandOf } from '../operands.js';
import type { Builder } from './builder.js';
import type { Expression, Source, SourceColumn } from './model.js';
import { columnAt, columnOf } from './names.js';

/* Finds the conditions that pin a column to certain values: `=`, `IN` and `= ANY`, under AND and OR. */

/** The values that the column has in every row of its source that can affect the statement. */
export function pinsOf(own: SourceColumn, seen: readonly Source[] = []): Operand[] | undefined {
  const { source } = own;
  const direct = fewest(source.conditions.map((condition) => pinsIn(condition, own)));
  if (direct) return direct;
  const others = equalColumnsOf(own).filter((other) => !seen.includes(other.source));
  return fewest(others.map((other) => pinsOf(other, [...seen, source])));
}

/** The columns of other sources that this one must be equal to. */
export function equalColumnsOf(own: SourceColumn): SourceColumn[] {
  return own.source.conditions.flatMap((condition) => equalitiesIn(condition, own));
}

/** The columns of subqueries that must have this one's value in some row, by `IN` or `EXISTS`. */
export function matchingColumnsOf(own: SourceColumn, { blocks }: Builder): SourceColumn[] {
  return own.source.conditions.flatMap(({ node, scope }) =>
    conjunctsOf(node).flatMap((conjunct) => {
      const { subLinkType, testexpr, operName, subselect } = as('SubLink', conjunct) ?? {};
      const select = as('SelectStmt', subselect);
      const block = select && blocks.get(select);
      // With an aggregate or grouping sets, it may have a row that none of its tables has.
      if (!block || block.grouping === 'one row' || contains('GroupingSet', select.groupClause))
        return [];
      if (subLinkType === 'EXISTS_SUBLINK' && select.whereClause) {
        const inner = { items: block.items, outer: scope, block, group: block.group };
        const equal = equalitiesIn({ node: select.whereClause, scope: inner }, own);
        return equal.filter(({ source }) => source.block === block);
      }
      const isIn =
        subLinkType === 'ANY_SUBLINK' && !operName && isSame(columnAt(testexpr, scope), own);
      const output = isIn ? block.outputs.at(0) : undefined;
      return (output && columnOf(output.value)) ?? [];
    }),
  );
}

function pinsIn({ node, scope }: Expression, own: SourceColumn): Operand[] | undefined {
  const { boolop, args = [] } = as('BoolExpr', node) ?? {};
  const parts = args.map((arg) => pinsIn({ node: arg, scope }, own));
  if (boolop === 'AND_EXPR') return fewest(parts);
  if (boolop === 'OR_EXPR')
    return parts.every((part) => part !== undefined) ? parts.flat() : undefined;
  for (const [side, values, isList] of comparedIn(equalityOf(node))) {
    if (!isSame(columnAt(side, scope), own)) continue;
    const operands = values.map((value) => operandOf(value, typeOf(own), isList));
    if (operands.every((operand) => operand !== undefined)) return operands;
  }
  return undefined;
}

type Compared = [side: Node | undefined, values: (Node | undefined)[], isList?: boolean];

function comparedIn({ kind, lexpr, rexpr }: A_Expr = {}): Compared[] {
  if (kind === 'AEXPR_OP_ANY') {
    const array = as('A_ArrayExpr', rexpr);
    return [array ? [lexpr, array.elements ?? []] : [lexpr, [rexpr], true]];
  }
  if (kind !== 'AEXPR_OP' && kind !== 'AEXPR_IN') return [];
  const values = as('List', rexpr)?.items ?? [rexpr];
  const row = as('RowExpr', lexpr)?.args;
  if (row)
    return row.map((side, at) => [side, values.map((value) => as('RowExpr', value)?.args?.[at])]);
  return kind === 'AEXPR_IN'
    ? [[lexpr, values]]
    : [
        [lexpr, values],
        [rexpr, [lexpr]],
      ];
}

function equalitiesIn({ node, scope }: Expression, own: SourceColumn): SourceColumn[] {
  return conjunctsOf(node).flatMap((conjunct) => {
    const { kind, lexpr, rexpr } = equalityOf(conjunct) ?? {};
    const [left, right] =
      kind === 'AEXPR_OP' ? [columnAt(lexpr, scope), columnAt(rexpr, scope)] : [];
    const other = isSame(left, own) ? right : isSame(right, own) ? left : undefined;
    const isComparable = other && typeOf(own) !== null && typeOf(own) === typeOf(other);
    return isComparable && other.source !== own.source ? [other] : [];
  });
}

/** Each of the lists holds by itself, so any will do. */
function fewest(lists: readonly (Operand[] | undefined)[]): Operand[] | undefined {
  return lists.filter((list) => list !== undefined).sort((a, b) => a.length - b.length)[0];
}

function isSame(a: SourceColumn | undefined, b: SourceColumn): boolean {
  return a?.source === b.source && a.column === b.column;
}

function typeOf({ source, column }: SourceColumn): Parameters<typeof operandOf>[1] {
  return source.relation.columns.get(column)?.type ?? null;
}
