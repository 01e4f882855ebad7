import type { Node } from 'libpg-query';
import { as } from '../ast.js';
import { functionNameOf } from './expressions.js';
import type { Scope, Source } from './model.js';
import { columnAt } from './names.js';

/* What a GROUP BY with a table's primary key tells of the groups. */

export function groupedSourcesOf(groupBy: readonly Node[], scope: Scope): Source[] {
  const columns = groupBy.flatMap((node) => columnAt(node, scope) ?? []);
  return scope.block.items
    .flatMap(({ source }) => source ?? [])
    .filter((source) =>
      source.relation.table.primaryKey?.every(({ name }) =>
        columns.some((one) => one.source === source && one.column === name),
      ),
    );
}

/** In `min(t.x) … GROUP BY t.id`, the aggregate stays the same whichever other rows join the group. */
export function isSameInGroup(aggregate: Node, scope: Scope): boolean {
  const { args = [], agg_filter: filter, over } = as('FuncCall', aggregate) ?? {};
  const isExtreme = /^(min|max)$/.test(functionNameOf(aggregate) ?? '') && !filter && !over;
  const column = isExtreme ? columnAt(args[0], scope) : undefined;
  return column !== undefined && scope.block.groupedSources?.includes(column.source) === true;
}
