import type { Node } from 'libpg-query';
import type { Catalog } from '../../catalog/catalog.js';
import { as, columnPath, partsOf } from '../ast.js';

/* What the form of an expression says. */

const IGNORE_REPEATS = ['min', 'max', 'bool_and', 'bool_or', 'every'];

export function functionNameOf(node: Node | undefined): string | undefined {
  return partsOf(as('FuncCall', node)?.funcname).at(-1);
}

export function isAggregate(node: Node, catalog: Catalog): boolean {
  const name = functionNameOf(node);
  return name ? catalog.isAggregate(name) : 'JsonArrayAgg' in node || 'JsonObjectAgg' in node;
}

export function ignoresRepeats(aggregate: Node): boolean {
  const isDistinct = as('FuncCall', aggregate)?.agg_distinct === true;
  return isDistinct || IGNORE_REPEATS.includes(functionNameOf(aggregate) ?? '');
}

interface Aggregates {
  readonly plain: Node[];
  /** There is a window function, or a function that returns a set. */
  hasWindowOrSet: boolean;
}

/** The aggregates of one SELECT, without those of its subqueries. */
export function aggregatesIn(
  tree: unknown,
  catalog: Catalog,
  found: Aggregates = { plain: [], hasWindowOrSet: false },
): Aggregates {
  if (typeof tree !== 'object' || tree === null || 'SelectStmt' in tree) return found;
  const node = tree as Node;
  const isWindow = 'over' in tree || as('FuncCall', node)?.over !== undefined;
  found.hasWindowOrSet ||= isWindow || catalog.returnsSet(functionNameOf(node) ?? '');
  if (!isWindow && isAggregate(node, catalog)) found.plain.push(node);
  for (const child of Object.values(tree)) aggregatesIn(child, catalog, found);
  return found;
}

/** The name that PostgreSQL gives an output without AS, where we are sure of it. */
export function outputNameOf(node: Node): string | undefined {
  if ('A_Const' in node || 'ParamRef' in node) return '?column?';
  return columnPath(node)?.at(-1) ?? functionNameOf(node);
}
