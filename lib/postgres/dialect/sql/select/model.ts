import type { Node, RangeVar } from 'libpg-query';
import type { Relation } from '../../catalog/catalog.js';

/*
 * A SELECT with its subqueries, as far as it matters for the rows and columns that its result depends on.
 *
 *   builder.ts   makes this model from the parser's tree, and notes each use of a column
 *   names.ts     finds the column that a name means
 *   roles.ts     decides which uses only display a row, and which decide whether it is in the result
 *   pins.ts      finds the conditions that limit a table to certain values
 *   shown.ts     finds where the result shows a column, also inside JSON
 *   accesses.ts  puts these together for each table
 */

/**
 * Tables that are joined so that a row needs a match in each. The side of a LEFT JOIN that may be null,
 * and a subquery in an expression, are groups of their own, inside the group that they add to.
 */
export interface Group {
  readonly parent: Group | undefined;
  /** For the side of a LEFT JOIN: the block whose rows it may repeat. */
  readonly joinedIn: Block | undefined;
  readonly items: Item[];
}

/** One SELECT, without its subqueries. */
export interface Block {
  readonly group: Group;
  /** For a subquery in FROM: the block that selects from it. */
  readonly outer: Block | undefined;
  readonly items: Item[];
  readonly outputs: Output[];
  /** A star that we cannot expand comes after `outputs`. */
  hasMoreOutputs: boolean;
  /** It has a join with USING or NATURAL. */
  mergesColumns?: boolean;
  readonly hasLimit: boolean;
  /** It may drop rows that its subqueries in FROM give it. */
  dropsRows: boolean;
  /** Rows that it does not return can change those that it does, as with an OFFSET or a window. */
  hidesRows: boolean;
  /** With `'one row'`, it has an aggregate and no GROUP BY. */
  grouping: 'one row' | 'groups' | undefined;
  /** The sources whose whole primary key is in its GROUP BY, so that a group has one row of each. */
  groupedSources?: readonly Source[];
  /** A repeated row changes nothing, as under DISTINCT or EXISTS, or with only `max`. */
  ignoresRepeats: boolean;
}

/** One entry of a FROM clause. It is a table, a subquery, or something that we do not look into. */
export interface Item {
  /** Absent if any name may mean it. */
  readonly name: string | undefined;
  /** Absent if they are not all known. */
  readonly columns: readonly string[] | undefined;
  readonly group: Group;
  readonly block: Block;
  readonly source?: Source;
  readonly subquery?: Block;
}

/** One mention of a table. */
export interface Source {
  readonly range: RangeVar;
  readonly relation: Relation;
  readonly group: Group;
  readonly block: Block;
  /** A row of this source can affect the statement only where all of these are true. */
  readonly conditions: readonly Expression[];
}

/** The items that a name can mean in one place, and the group that an expression there works for. */
export interface Scope {
  readonly items: readonly Item[];
  readonly outer: Scope | undefined;
  readonly block: Block;
  readonly group: Group;
}

export interface Expression {
  readonly node: Node;
  readonly scope: Scope;
}

/** A column of an item or, without one, its whole row. */
export interface Reference {
  readonly item: Item;
  readonly column: string | undefined;
}

export interface Output {
  readonly name: string | undefined;
  /** A star gives references. */
  readonly value: Expression | Reference;
}

export interface SourceColumn {
  readonly source: Source;
  readonly column: string;
}

/** Who uses a value: to decide which rows that group has, or only to display it. */
export interface Purpose {
  readonly by: Group;
  readonly decides: boolean;
}

/** A use of a group's rows, and maybe of a source's column, or with `'*'` of all its columns. */
export interface Use extends Purpose {
  readonly of: Group;
  readonly source?: Source;
  readonly column?: string;
}

export function isInside(group: Group | undefined, outer: Group): boolean {
  return group !== undefined && (group === outer || isInside(group.parent, outer));
}
