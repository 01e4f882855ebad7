import type { A_Expr, Node } from 'libpg-query';
import { as, partsOf } from './ast.js';
import { MAX_ROWS } from '../../../follow/driver.js';
import type { KeyValues } from '../../../follow/sql/keys.js';
import { operandOf } from './operands.js';
import type { Scope, Source, SourceColumn } from './scope.js';

/* Finds the conditions that pin a table to certain rows: `=`, `IN` and `= ANY`, under AND and OR. */

const ANY_ROW: readonly KeyValues[] = [new Map()];

/** The values of `key` that the source's rows must have: each row fits one of the alternatives. */
export function pinsOf(
  scope: Scope,
  source: Source,
  key: readonly string[],
): readonly KeyValues[] | undefined {
  const equal = (
    side: Node | undefined,
    values: readonly (Node | undefined)[],
    isList = false,
  ): readonly KeyValues[] => {
    const found = scope.resolve(side);
    if (found?.source !== source || !key.includes(found.column)) return ANY_ROW;
    const type = source.relation.columns.get(found.column)?.type ?? null;
    const operands = values.map((value) => operandOf(value, type, isList));
    return operands.every((operand) => operand !== undefined)
      ? [new Map([[found.column, operands]])]
      : ANY_ROW;
  };

  const comparison = ({ kind, lexpr, rexpr }: A_Expr): readonly KeyValues[] => {
    if (kind === 'AEXPR_OP_ANY') {
      const array = as('A_ArrayExpr', rexpr);
      return array ? equal(lexpr, array.elements ?? []) : equal(lexpr, [rexpr], true);
    }
    if (kind !== 'AEXPR_OP' && kind !== 'AEXPR_IN') return ANY_ROW;
    const values = as('List', rexpr)?.items ?? [rexpr];
    const row = as('RowExpr', lexpr)?.args;
    if (row === undefined)
      return kind === 'AEXPR_IN'
        ? equal(lexpr, values)
        : both(equal(lexpr, values), equal(rexpr, [lexpr]));
    return values.flatMap((value) =>
      row.map((side, index) => equal(side, [as('RowExpr', value)?.args?.[index]])).reduce(both),
    );
  };

  const condition = (node: Node): readonly KeyValues[] => {
    const { boolop, args = [] } = as('BoolExpr', node) ?? {};
    if (boolop === 'AND_EXPR') return args.map(condition).reduce(both);
    if (boolop === 'OR_EXPR') {
      const alternatives = args.flatMap(condition);
      return alternatives.some(({ size }) => size === 0) ? ANY_ROW : alternatives;
    }
    const equality = equalityOf(node);
    return equality ? comparison(equality) : ANY_ROW;
  };

  const alternatives = source.conditions.map(condition).reduce(both, ANY_ROW);
  return alternatives.every(({ size }) => size === key.length) ? alternatives : undefined;
}

/** Leaving out one of two conditions only adds rows, so that is what happens in any difficulty. */
function both(a: readonly KeyValues[], b: readonly KeyValues[]): readonly KeyValues[] {
  if (a.length * b.length > MAX_ROWS) return a === ANY_ROW ? b : a;
  return a.flatMap((first) => b.map((second) => new Map([...second, ...first])));
}

/** The source's columns that must be equal to a column of `from`, each with that column. */
export function equatedColumns(
  scope: Scope,
  source: Source,
  resolveOther: (node: Node | undefined) => SourceColumn | undefined,
  from: Source,
): Map<string, string> {
  const equated = new Map<string, string>();
  for (const equality of source.conditions.flatMap(conjunctsOf).map(equalityOf)) {
    if (equality?.kind !== 'AEXPR_OP') continue;
    const { lexpr, rexpr } = equality;
    for (const [left, right] of [
      [lexpr, rexpr],
      [rexpr, lexpr],
    ]) {
      const own = scope.resolve(left);
      const other = own?.source === source ? resolveOther(right) : undefined;
      if (!own || other?.source !== from) continue;
      const type = source.relation.columns.get(own.column)?.type;
      if (type && type === from.relation.columns.get(other.column)?.type)
        equated.set(own.column, other.column);
    }
  }
  return equated;
}

function conjunctsOf(node: Node): Node[] {
  const { boolop, args = [] } = as('BoolExpr', node) ?? {};
  return boolop === 'AND_EXPR' ? args.flatMap(conjunctsOf) : [node];
}

function equalityOf(node: Node): A_Expr | undefined {
  const expression = as('A_Expr', node);
  return expression && partsOf(expression.name).join() === '=' ? expression : undefined;
}
