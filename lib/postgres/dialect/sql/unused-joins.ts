import type { Node, SelectStmt } from 'libpg-query';
import { as, columnPath, findAll, partsOf } from './ast.js';

/*
 * Before TypeORM loads a row with its relations, it asks for the row's id:
 *
 *   SELECT DISTINCT sub.id FROM (SELECT a.id, b.name FROM a LEFT JOIN b ON … WHERE a.id = $1) sub
 *
 * Taken as it is, this reads all of b, since the result does not show which row of b it found. But b
 * has no effect on the result: a LEFT JOIN only repeats rows, and DISTINCT removes the repeats.
 */

const OUTER_PARTS = [
  'distinctClause',
  'targetList',
  'fromClause',
  'sortClause',
  'limitCount',
  'limitOffset',
];
const INNER_PARTS = ['targetList', 'fromClause', 'whereClause'];

/** For such a statement, a SELECT with the same columns that reads only what matters. */
export function withoutUnusedJoins(outer: SelectStmt): SelectStmt {
  const subquery =
    outer.fromClause?.length === 1 ? as('RangeSubselect', outer.fromClause[0]) : undefined;
  const inner = as('SelectStmt', subquery?.subquery);
  const isPlainDistinct = outer.distinctClause?.every((item) => Object.keys(item).length === 0);
  if (!inner || !isPlainDistinct || subquery?.alias?.colnames || inner.fromClause?.length !== 1)
    return outer;
  if (!hasOnly(outer, OUTER_PARTS) || !hasOnly(inner, INNER_PARTS)) return outer;
  if (![outer.limitCount, outer.limitOffset].every((limit) => !limit || as('A_Const', limit)))
    return outer;

  const innerTargets = inner.targetList ?? [];
  // With DISTINCT, ORDER BY can only name what is selected, so the targets are all that is used.
  const targetList = (outer.targetList ?? []).map((target) => {
    const name = columnPath(as('ResTarget', target)?.val)?.at(-1);
    return name && innerTargets.find((candidate) => as('ResTarget', candidate)?.name === name);
  });
  const areColumns = innerTargets.every((target) => columnPath(as('ResTarget', target)?.val));
  if (!areColumns || !targetList.every((target): target is Node => Boolean(target))) return outer;

  const from = prune(inner.fromClause[0], [targetList, inner.whereClause]);
  return { ...inner, targetList, fromClause: [from] };
}

/** Drops each LEFT JOIN of a table that neither `users` nor a later join refers to. */
function prune(item: Node, users: readonly unknown[]): Node {
  const join = as('JoinExpr', item);
  const alias = as('RangeVar', join?.rarg)?.alias?.aliasname;
  if (!join?.larg || !join.quals || join.alias || alias === undefined) return item;
  const isUsed = [...findAll('ColumnRef', users)].some(({ fields }) => {
    const path = partsOf(fields);
    return path.length !== 2 || path[0] === alias;
  });
  if (join.jointype === 'JOIN_LEFT' && !isUsed) return prune(join.larg, users);
  return { JoinExpr: { ...join, larg: prune(join.larg, [...users, join.quals]) } };
}

function hasOnly(select: SelectStmt, parts: readonly string[]): boolean {
  return Object.keys(select).every((part) => [...parts, 'op', 'limitOption'].includes(part));
}
