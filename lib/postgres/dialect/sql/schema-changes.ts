import type { Node, RangeVar } from 'libpg-query';
import { as, contains, partsOf } from './ast.js';

export interface TableName {
  readonly schema: string | undefined;
  readonly name: string;
}

export interface NewTable {
  readonly name: string;
  readonly dropsOnCommit: boolean;
}

/** The temporary table that the statement creates, unless that takes part in other tables. */
export function temporaryTableOf(node: Node): NewTable | undefined {
  const create = as('CreateStmt', node);
  const filled = as('CreateTableAsStmt', node);
  if (create?.inhRelations ?? (filled && !as('SelectStmt', filled.query))) return undefined;
  const into = filled?.into ?? as('SelectStmt', node)?.intoClause;
  const table = create?.relation ?? into?.rel;
  const isTemporary = table?.relpersistence === 't' || table?.schemaname === 'pg_temp';
  const dropsOnCommit = (create?.oncommit ?? into?.onCommit) === 'ONCOMMIT_DROP';
  return isTemporary ? { name: table.relname ?? '', dropsOnCommit } : undefined;
}

/** The tables or the indexes of a statement that changes nothing else. */
export function tablesOf(node: Node): TableName[] | undefined {
  const drop = as('DropStmt', node);
  if (drop?.removeType === 'OBJECT_TABLE' || drop?.removeType === 'OBJECT_INDEX') {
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
