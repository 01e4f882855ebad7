import type { Node } from 'libpg-query';
import type { JsonStep, Shown } from '../../../../follow/sql/shown.js';
import { as, partsOf } from '../ast.js';
import type { Builder } from './builder.js';
import { functionNameOf } from './expressions.js';
import type { Block, Expression, Reference, Source } from './model.js';
import { columnAt, outputOf, referenceOf } from './names.js';

export type ShownColumns = (source: Source, column: string) => Shown | undefined;

type Value = Expression | Reference;

/** Finds where the result shows each column, for every row of its table that reaches the result. */
export function shownColumns({ root, blocks }: Builder): ShownColumns {
  const found = new Map<Source, Map<string, Shown>>();

  /** `path` is absent outside JSON. */
  function visit(value: Value, block: Block, field: number, path?: readonly JsonStep[]): void {
    const { item, column } = referenceOf(value) ?? {};
    // A column of an outer block is shown only for the rows for which this block finds something.
    if (item && item.block !== block) return;
    if (item && column === undefined) {
      for (const key of (path && item.columns) ?? [])
        visit({ item, column: key }, block, field, [...(path ?? []), { key }]);
    } else if (item?.source && column !== undefined) {
      const { oid, columns } = item.source.relation;
      const own = found.get(item.source) ?? new Map<string, Shown>();
      const origin = path ? undefined : { oid, number: columns.get(column)?.number ?? 0 };
      const fields = root.hasMoreOutputs ? undefined : root.outputs.length;
      if (!own.has(column)) own.set(column, { field, fields, origin, path });
      found.set(item.source, own);
    } else if (item?.subquery && column !== undefined) {
      const output = outputOf(item.subquery, column);
      if (output) visit(output.value, item.subquery, field, path);
    } else if ('node' in value) {
      const { node, scope } = value;
      const link = as('SubLink', node);
      const select =
        link?.subLinkType === 'EXPR_SUBLINK' ? as('SelectStmt', link.subselect) : undefined;
      const inner = select && blocks.get(select);
      if (inner?.outputs.length) visit(inner.outputs[0].value, inner, field, path);
      const same = sameValueOf(node);
      // Around a plain column, either would change its value.
      if (same && !columnAt(same, scope)) visit({ node: same, scope }, block, field, path);
      for (const [part, ...steps] of jsonPartsOf(node))
        visit({ node: part, scope }, block, field, [...(path ?? []), ...steps]);
    }
  }

  root.outputs.forEach(({ value }, field) => visit(value, root, field));
  return (source, column) => found.get(source)?.get(column);
}

/** The inside of `coalesce(x, '[]')` or of a cast to JSON. */
function sameValueOf(node: Node): Node | undefined {
  const cast = as('TypeCast', node);
  const isToJson = /^jsonb?$/.test(partsOf(cast?.typeName?.names).at(-1) ?? '');
  return isToJson ? cast?.arg : as('CoalesceExpr', node)?.args?.[0];
}

/** The arguments of a function that builds JSON, each with the way to it. */
function jsonPartsOf(node: Node): [Node, ...JsonStep[]][] {
  const {
    args = [],
    agg_filter: filter,
    over,
    func_variadic: isVariadic,
  } = as('FuncCall', node) ?? {};
  if (filter ?? over ?? isVariadic) return [];
  switch (functionNameOf(node)?.replace('jsonb', 'json')) {
    case 'json_agg':
      return [[args[0], 'each']];
    case 'to_json':
    case 'row_to_json':
      return [[args[0]]];
    case 'json_build_array':
      return args.map((arg, index) => [arg, { key: index }]);
    case 'json_build_object': {
      const keys = args.flatMap((arg, at) =>
        at % 2 ? [] : (as('A_Const', arg)?.sval?.sval ?? []),
      );
      const areKnown = new Set(keys).size * 2 === args.length;
      return areKnown ? keys.map((key, index) => [args[2 * index + 1], { key }]) : [];
    }
    default:
      return [];
  }
}
