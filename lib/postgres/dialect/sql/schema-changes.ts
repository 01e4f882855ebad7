import type { Node, RangeVar } from 'libpg-query';
import { as, contains, partsOf } from './ast.js';

export interface TableName {
  readonly schema: string | undefined;
  readonly name: string;
}

/** The name of the temporary table that the statement creates, unless that takes part in other tables. */
export function temporaryTableOf(node: Node): string | undefined {
  const create = as('CreateStmt', node);
  const filled = as('CreateTableAsStmt', node);
  if (create?.inhRelations ?? (filled && !as('SelectStmt', filled.query))) return undefined;
  const table = create?.relation ?? (filled?.into ?? as('SelectStmt', node)?.intoClause)?.rel;
  const isTemporary = table?.relpersistence === 't' || table?.schemaname === 'pg_temp';
  return isTemporary ? table.relname : undefined;
}

/** The tables of a statement that changes nothing else. */
export function tablesOf(node: Node): TableName[] | undefined {
  const drop = as('DropStmt', node);
  if (drop?.removeType === 'OBJECT_TABLE') {
    return drop.objects?.map((object) => {
      const [name, schema] = partsOf(as('List', object)?.items).reverse();
      return { schema, name };
    });
  }
  const alter = as('AlterTableStmt', node);
  // ALTER TABLE … INHERIT names a second table.
  const table =
    as('IndexStmt', node)?.relation ?? (contains('RangeVar', alter) ? undefined : alter?.relation);
  return table && [nameOf(table)];
}

function nameOf({ schemaname, relname = '' }: RangeVar): TableName {
  return { schema: schemaname, name: relname };
}
