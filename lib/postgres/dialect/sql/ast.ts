import type { A_Expr, Node } from 'libpg-query';

/* Small helpers for the trees of PostgreSQL's parser. A node is an object with one key, its type. */

type KeysOfUnion<T> = T extends unknown ? keyof T : never;
export type NodeType = KeysOfUnion<Node>;
export type Body<Type extends NodeType> = Extract<Node, Record<Type, unknown>>[Type];

/** The node's body, if it has that type. */
export function as<Type extends NodeType>(type: Type, node?: Node): Body<Type> | undefined {
  return (node as Partial<Record<Type, Body<Type>>> | undefined)?.[type];
}

/** The parts of a dotted name. A star is `*`. */
export function partsOf(name: readonly Node[] = []): string[] {
  return name.map((part) => as('String', part)?.sval ?? '*');
}

/** The name of the column that a node is, with what qualifies it. */
export function columnPath(node?: Node): string[] | undefined {
  const column = as('ColumnRef', node);
  return column && partsOf(column.fields);
}

/** Every node of that type in a tree. */
export function* findAll<Type extends NodeType>(type: Type, tree: unknown): Generator<Body<Type>> {
  if (typeof tree !== 'object' || tree === null) return;
  for (const [key, child] of Object.entries(tree)) {
    if (key === type) yield child as Body<Type>;
    yield* findAll(type, child);
  }
}

export function contains(type: NodeType, tree: unknown): boolean {
  return findAll(type, tree).next().done !== true;
}

export function conjunctsOf(node: Node): Node[] {
  const { boolop, args = [] } = as('BoolExpr', node) ?? {};
  return boolop === 'AND_EXPR' ? args.flatMap(conjunctsOf) : [node];
}

/** The node, if it is an `=`, an `IN` or an `= ANY`, or another form that the parser names so. */
export function equalityOf(node: Node): A_Expr | undefined {
  const expression = as('A_Expr', node);
  return expression && partsOf(expression.name).join() === '=' ? expression : undefined;
}
