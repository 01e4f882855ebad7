import { as } from '../ast.js';
import type { Builder } from './builder.js';
import { isInside, type Source } from './model.js';
import { matchingColumnsOf } from './pins.js';

/** `outer` has a row for each key that `inner` gives. */
export interface PageOfKeys {
  readonly outer: Source;
  readonly inner: Source;
}

/**
 * Finds `SELECT … FROM t WHERE id IN (SELECT id FROM t … LIMIT n)`, which is how MikroORM reads a page with
 * joins. If nothing else drops a row, the result shows each row that the subquery has chosen.
 */
export function pageOfKeysIn(builder: Builder): PageOfKeys | undefined {
  const { root, uses } = builder;
  const outer = root.group.items.length === 1 ? root.group.items[0].source : undefined;
  const key = outer?.relation.table.primaryKey;
  if (!outer || key?.length !== 1 || root.hasLimit || root.grouping) return undefined;
  const [condition, ...others] = outer.conditions.map(({ node }) => as('SubLink', node));
  if (condition?.subLinkType !== 'ANY_SUBLINK' || others.length > 0) return undefined;

  const match = matchingColumnsOf({ source: outer, column: key[0].name }, builder).at(0);
  if (match?.column !== key[0].name) return undefined;
  const { source: inner } = match;
  const { group, relation, range } = inner;
  const isSameTable = relation.oid === outer.relation.oid && range.inh === outer.range.inh;
  const isCorrelated = uses.some(({ by, of }) => isInside(by, group) && !isInside(of, group));
  return isSameTable && group.parent === root.group && !isCorrelated ? { outer, inner } : undefined;
}
