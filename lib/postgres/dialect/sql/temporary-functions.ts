import type { Node } from 'libpg-query';
import { as, findAll, partsOf } from './ast.js';

/*
 * To catch the error of an INSERT, Sequelize's `findOrCreate` sends it wrapped, in one text:
 *
 *   CREATE FUNCTION pg_temp.f() AS $$ INSERT … $$; SELECT * FROM pg_temp.f(); DROP FUNCTION pg_temp.f()
 *
 * Taken as it is, that changes the schema, and would invalidate every entry.
 */

/** For such a text, three statements that touch the same: a DO block with the body, and two empty ones. */
export function withoutTemporaryFunction(nodes: Node[]): Node[] {
  const [first, call, drop] = nodes;
  const { funcname, options = [] } = as('CreateFunctionStmt', first) ?? {};
  const name = partsOf(funcname).join('.');
  if (nodes.length !== 3 || !name.startsWith('pg_temp.')) return nodes;

  const namesOf = (found: Iterable<{ funcname?: Node[]; objname?: Node[] }>): string =>
    [...found].map((one) => partsOf(one.funcname ?? one.objname).join('.')).join();
  const isOnlyCalled = 'SelectStmt' in call && [...findAll('RangeVar', call)].length === 0;
  if (!isOnlyCalled || namesOf(findAll('FuncCall', call)) !== name) return nodes;
  if (!('DropStmt' in drop) || namesOf(findAll('ObjectWithArgs', drop)) !== name) return nodes;

  const args = [...findAll('DefElem', options)]
    .filter(({ defname }) => defname === 'as' || defname === 'language')
    .map(({ defname, arg }) => ({ DefElem: { defname, arg: as('List', arg)?.items?.[0] ?? arg } }));
  if (args.length !== 2) return nodes;
  return [{ DoStmt: { args } }, { SelectStmt: {} }, { SelectStmt: {} }];
}
