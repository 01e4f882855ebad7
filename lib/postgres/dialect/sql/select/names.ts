import type { Node } from 'libpg-query';
import { columnPath } from '../ast.js';
import type { Block, Expression, Item, Output, Reference, Scope, SourceColumn } from './model.js';

/** All that a name may mean. It is certain only if there is one meaning, and nothing unknown is nearer. */
export function referencesOf(
  path: readonly string[],
  innermost: Scope,
): { references: Reference[]; isCertain: boolean } {
  const [last, qualifier] = path.toReversed() as [string, string | undefined];
  const column = last === '*' ? undefined : last;
  const references: Reference[] = [];
  // With a schema or a database, two items may have the name. It may also be a field of a column.
  let isCertain = path.length <= 3;
  let isFound = false;
  for (let scope: Scope | undefined = innermost; scope; scope = scope.outer) {
    const isMeant = (item: Item): boolean =>
      qualifier === undefined
        ? column === undefined || item.columns?.includes(column) === true
        : item.name === qualifier && hasSchema(item, path.at(-3));
    const isUnknown = (item: Item): boolean =>
      qualifier === undefined ? item.columns === undefined : item.name === undefined;
    const found = scope.items.filter(isMeant);
    references.push(...found.map((item) => reference(item, column)));
    const unknown = scope.items.filter(isUnknown);
    // USING may merge the column with one of an item whose columns we do not know.
    const mayBeMerged = unknown.length > 0 && scope.block.mergesColumns;
    if (found.length > 0 && isCertain && !mayBeMerged)
      return { references, isCertain: found.length === 1 };
    // An item that we do not look into may be unable to see this scope, so the outer ones count too.
    isFound ||= found.length > 0;
    references.push(...unknown.map((item) => ({ item, column: undefined })));
    isCertain &&= unknown.length === 0;
  }
  if (isFound) return { references, isCertain: false };
  // It is no column that we know. So it names a whole row, a system column or something outside.
  const all = itemsIn(innermost);
  const row = qualifier === undefined ? all.find(({ name }) => name === last) : undefined;
  if (row) return { references: [...references, { item: row, column: undefined }], isCertain };
  return { references: all.map((item) => ({ item, column: undefined })), isCertain: false };
}

/** What the value is, if it is certainly one item's column or row. */
export function referenceOf(value: Expression | Reference): Reference | undefined {
  if ('item' in value) return value;
  const path = columnPath(value.node);
  const { references, isCertain } = (path && referencesOf(path, value.scope)) ?? {};
  const only = isCertain ? references?.[0] : undefined;
  // `users.label` may call the function `label` on the row.
  const isCall = only?.column === undefined && path && path.length > 1 && path.at(-1) !== '*';
  return isCall ? undefined : only;
}

/** The table's column that the value is, also through subqueries in FROM. */
export function columnOf(value: Expression | Reference): SourceColumn | undefined {
  const { item, column } = referenceOf(value) ?? {};
  if (item === undefined || column === undefined) return undefined;
  if (item.source) return { source: item.source, column };
  const output = item.subquery && outputOf(item.subquery, column);
  return output && columnOf(output.value);
}

/** An aggregate belongs to the nearest SELECT of which it names a column, wherever it is written. */
export function isOfOuterBlock(aggregate: Node, scope: Scope): boolean {
  const items = pathsIn(aggregate).flatMap((path) => referencesOf(path, scope).references);
  return items.length > 0 && items.every(({ item }) => item.block !== scope.block);
}

/** The names of columns, without those in subqueries. */
function pathsIn(tree: unknown): string[][] {
  if (typeof tree !== 'object' || tree === null || 'SelectStmt' in tree) return [];
  const path = columnPath(tree as Node);
  return path ? [path] : Object.values(tree).flatMap(pathsIn);
}

export function columnAt(node: Node | undefined, scope: Scope): SourceColumn | undefined {
  return node && columnOf({ node, scope });
}

export function outputOf({ outputs }: Block, name: string): Output | undefined {
  const found = outputs.filter((output) => output.name === name);
  return found.length === 1 ? found[0] : undefined;
}

function reference(item: Item, column: string | undefined): Reference {
  const known = item.columns ?? item.subquery?.outputs.map(({ name }) => name);
  return { item, column: known?.some((name) => name === column) ? column : undefined };
}

function hasSchema({ source }: Item, schema: string | undefined): boolean {
  return (
    schema === undefined || !source || (source.relation.schema === schema && !source.range.alias)
  );
}

function itemsIn(scope: Scope | undefined): Item[] {
  return scope ? [...scope.items, ...itemsIn(scope.outer)] : [];
}
