import type { Node } from 'libpg-query';
import type { JsonStep, Shown } from '../../../../follow/sql/shown.js';
import { as, partsOf } from '../ast.js';
import type { Builder } from './builder.js';
import { functionNameOf } from './expressions.js';
import type { Block, Expression, Reference, Source } from './model.js';
import { outputOf, referenceOf } from './names.js';

export type ShownColumns = (source: Source, column: string) => Shown | undefined;

type Value = Expression | Reference;

interface Place {
  readonly field: number;
  /** Absent outside JSON. */
  readonly path?: readonly JsonStep[];
  /** The value is inside a cast to JSON or a `coalesce`, either of which would change a plain column. */
  readonly mustBuildJson?: boolean;
}

/** Finds where the result shows each column, for every row of its table that reaches the result. */
export function shownColumns({ root, blocks }: Builder): ShownColumns {
  const found = new Map<Source, Map<string, Shown>>();

  function visit(value: Value, block: Block, place: Place): void {
    const { field, path, mustBuildJson } = place;
    const inside = (steps: JsonStep[]): Place => ({ field, path: [...(path ?? []), ...steps] });
    const { item, column } = referenceOf(value) ?? {};
    // A column of an outer block is shown only for the rows for which this block finds something.
    if (item && item.block !== block) return;
    if (item && column === undefined) {
      for (const key of (path && item.columns) ?? [])
        visit({ item, column: key }, block, inside([{ key }]));
    } else if (item?.source && column !== undefined) {
      if (mustBuildJson) return;
      const { oid, columns } = item.source.relation;
      const own = found.get(item.source) ?? new Map<string, Shown>();
      const origin = path ? undefined : { oid, number: columns.get(column)?.number ?? 0 };
      const fields = root.hasMoreOutputs ? undefined : root.outputs.length;
      if (!own.has(column)) own.set(column, { field, fields, origin, path });
      found.set(item.source, own);
    } else if (item?.subquery && column !== undefined) {
      const output = outputOf(item.subquery, column);
      if (output) visit(output.value, item.subquery, place);
    } else if ('node' in value) {
      const { node, scope } = value;
      const link = as('SubLink', node);
      const select =
        link?.subLinkType === 'EXPR_SUBLINK' ? as('SelectStmt', link.subselect) : undefined;
      const inner = select && blocks.get(select);
      if (inner?.outputs.length) visit(inner.outputs[0].value, inner, place);
      const same = sameValueOf(node);
      if (same) visit({ node: same, scope }, block, { ...place, mustBuildJson: true });
      for (const [part, ...steps] of jsonPartsOf(node))
        visit({ node: part, scope }, block, inside(steps));
    }
  }

  root.outputs.forEach(({ value }, field) => visit(value, root, { field }));
  return (source, column) => found.get(source)?.get(column);
}

/** The inside of `coalesce(x, '[]')` or of a cast to JSON. */
function sameValueOf(node: Node): Node | undefined {
  const cast = as('TypeCast', node);
  const isToJson = /^jsonb?$/.test(partsOf(cast?.typeName?.names).at(-1) ?? '');
  if (isToJson) return cast?.arg;
  const args = as('CoalesceExpr', node)?.args;
  return args?.slice(1).every(isEmptyList) ? args[0] : undefined;
}

/** Any other value could pass for a row that is not there. */
function isEmptyList(node: Node): boolean {
  if (/^jsonb?_build_array$/.test(functionNameOf(node) ?? '')) return !as('FuncCall', node)?.args;
  return as('A_Const', as('TypeCast', node)?.arg ?? node)?.sval?.sval === '[]';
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
      if (keys.length * 2 !== args.length) return [];
      // Prisma repeats some keys. The last one counts.
      return [...new Set(keys)].map((key) => [args[2 * keys.lastIndexOf(key) + 1], { key }]);
    }
    default:
      return [];
  }
}
