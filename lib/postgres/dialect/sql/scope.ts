import type { Node, RangeVar } from 'libpg-query';
import type { Relation } from '../catalog/catalog.js';
import { as, columnPath } from './ast.js';

/** One mention of a table in a FROM clause, or as the target of a write. */
export interface Source {
  readonly range: RangeVar;
  readonly relation: Relation;
  /** A row of this source can affect the statement only where all of these are true. */
  readonly conditions: Node[];
}

export interface SourceColumn {
  readonly source: Source;
  readonly column: string;
}

/** The tables of one SELECT, UPDATE or DELETE, without those of its subqueries. */
export class Scope {
  readonly sources: Source[] = [];
  /** `USING` and `NATURAL` make one column of two, so a bare name may be either table's. */
  private mergesColumns = false;

  /** @param tableOf The table that a name means, if it is certain and the table has a primary key. */
  constructor(
    from: readonly Node[],
    where: Node | undefined,
    private readonly tableOf: (range: RangeVar) => Relation | undefined,
  ) {
    for (const item of from) this.add(item, where ? [where] : []);
  }

  /** The table and column that a node names. */
  resolve(node: Node | undefined): SourceColumn | undefined {
    const [column, name, schema] = (columnPath(node) ?? []).reverse() as (string | undefined)[];
    if (column === undefined || (name === undefined && this.mergesColumns)) return undefined;
    const found = this.sources.filter(
      ({ range, relation }) =>
        relation.columns.has(column) &&
        (name === undefined || name === (range.alias?.aliasname ?? range.relname)) &&
        (schema === undefined || (schema === relation.schema && !range.alias)),
    );
    return found.length === 1 ? { source: found[0], column } : undefined;
  }

  private add(item: Node | undefined, conditions: Node[]): void {
    const range = as('RangeVar', item);
    // An alias can rename a table's columns, or hide the tables of a join.
    const relation = range && !range.alias?.colnames ? this.tableOf(range) : undefined;
    if (range && relation) this.sources.push({ range, relation, conditions });
    const join = as('JoinExpr', item);
    if (join === undefined || join.alias) return;

    const { jointype, quals, larg, rarg } = join;
    if (join.usingClause ?? join.isNatural) this.mergesColumns = true;
    // The side that an outer join keeps is not filtered by its ON.
    const onSide = (outer: string): Node[] =>
      quals && (jointype === 'JOIN_INNER' || jointype === outer)
        ? [...conditions, quals]
        : conditions;
    this.add(larg, onSide('JOIN_RIGHT'));
    this.add(rarg, onSide('JOIN_LEFT'));
  }
}
