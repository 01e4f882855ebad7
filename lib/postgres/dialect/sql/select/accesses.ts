import type { ReadAccess, Values } from '../../../../follow/sql/plan.js';
import type { Shown } from '../../../../follow/sql/shown.js';
import type { Builder } from './builder.js';
import {
  type Block,
  type Group,
  isInside,
  type Item,
  type Source,
  type SourceColumn,
} from './model.js';
import { type PageOfKeys, pageOfKeysIn } from './page-of-keys.js';
import { equalColumnsOf, matchingColumnsOf, pinsOf } from './pins.js';
import { passesAllRows, Roles } from './roles.js';
import { type ShownColumns, shownColumns } from './shown.js';

/** How a SELECT reads each of its tables. Without `isResult`, we do not get to see its rows. */
export function accessesOf(builder: Builder, isResult: boolean): ReadAccess[] {
  const accesses = new Accesses(builder, isResult ? shownColumns(builder) : () => undefined);
  return accesses.sources.map((source) => accesses.of(source));
}

class Accesses {
  readonly sources: readonly Source[];
  private readonly roles: Roles;
  private readonly page: PageOfKeys | undefined;
  /** For a source whose rows matter only while a row of another points at them: that other. */
  private readonly referrers = new Map<Source, Source>();

  constructor(
    private readonly builder: Builder,
    private readonly shown: ShownColumns,
  ) {
    this.roles = new Roles(builder, (group) => this.isToOne(group));
    this.page = pageOfKeysIn(builder);
    this.sources = builder.sources.filter((source) => this.roles.matters(source));
    for (const source of this.sources) this.findReferrer(source);
  }

  of(source: Source): ReadAccess {
    const { table, columns } = source.relation;
    const { used, deciding } = this.roles.columnsOf(source);
    // A policy may filter by any column.
    const namesIn = (names: Set<string>): string[] =>
      names.has('*') || table.hasRowSecurity ? [...columns.keys()] : [...names];
    const key = table.primaryKey?.map(({ name }) => this.valuesOf({ source, column: name }));
    const rows = this.rowsOf(source);
    const entriesOf = <T>(find: (column: string) => T | undefined): Map<string, T> =>
      new Map(
        table.comparableColumns.flatMap(({ name }) => {
          const found = find(name);
          return found ? [[name, found] as const] : [];
        }),
      );
    return {
      table,
      used: namesIn(used),
      deciding: namesIn(deciding),
      key: key?.every((values) => values !== undefined) ? key : undefined,
      pins: entriesOf((column) => this.valuesOf({ source, column })),
      rows,
      shown: entriesOf((column) => rows && this.placeOf(source, column)),
      origin: rows && this.originOf(source, []),
      isReferenced: this.referrers.has(source),
      unindexed: namesIn(used).filter(
        (column) =>
          columns.get(column)?.type &&
          !table.followedColumns.some(({ name }) => name === column) &&
          this.valuesOf({ source, column }),
      ),
      showsAllRows:
        this.roles.displaysAllRows(source) && !source.block.grouping && !this.builder.root.grouping,
    };
  }

  /** From the statement's own values, or from the displayed rows that the source only adds to. */
  private valuesOf(own: SourceColumn): Values | undefined {
    const operands = pinsOf(own);
    if (operands) return { operands };
    const group = this.roles.decidedGroupOf(own.source.group);
    const parents = equalColumnsOf(own).filter(({ source }) => !isInside(source.group, group));
    const shown = parents.flatMap(({ source, column }) => this.shown(source, column) ?? []).at(0);
    return shown && { shown };
  }

  private rowsOf(source: Source): Shown[] | undefined {
    if (source === this.page?.inner && passesAllRows(source)) return this.rowsOf(this.page.outer);
    const key = source.relation.table.primaryKey?.map(({ name }) => this.placeOf(source, name));
    const isWhole =
      key?.every((shown) => shown !== undefined) && this.roles.displaysAllRows(source);
    return isWhole ? key : undefined;
  }

  /** After an inner join, the result also shows a column by showing the one that it is joined with. */
  private placeOf(source: Source, column: string): Shown | undefined {
    const joined = equalColumnsOf({ source, column }).filter(
      ({ source: other }) => other.block === source.block && other.group === source.group,
    );
    return [{ source, column }, ...joined]
      .flatMap((one) => this.shown(one.source, one.column) ?? [])
      .at(0);
  }

  /** A source that is pinned by a unique key, and each of whose rows leads to one row of this source. */
  private originOf(source: Source, seen: readonly Source[]): ReadAccess['origin'] {
    const { table } = source.relation;
    if (source.group !== this.builder.root.group || seen.includes(source)) return undefined;
    const rows = this.rowsOf(source);
    for (const key of table.uniqueKeys) {
      const pins = key.map((column) => pinsOf({ source, column }));
      if (rows && pins.every((one) => one !== undefined)) return { table, pins, rows };
    }
    for (const from of this.sources) {
      const isToOne = hasKeyIn(source, (other) => other === from) && !isOptional(source, from);
      const origin = isToOne ? this.originOf(from, [...seen, source]) : undefined;
      if (origin) return origin;
    }
    return undefined;
  }

  /** Two sources must not each rely on the other to notice a new row. */
  private findReferrer(source: Source): void {
    const { table } = source.relation;
    if (table.primaryKey?.length !== 1 || table.hasRowSecurity) return;
    const own = { source, column: table.primaryKey[0].name };
    const reliesOnUs = (other: Source | undefined): boolean =>
      other !== undefined && (other === source || reliesOnUs(this.referrers.get(other)));
    const pointsAtUs = ({ source: { relation }, column }: SourceColumn): boolean =>
      (relation.table === table && column === own.column) ||
      table.referencedBy.some(
        (key) =>
          key.isEnforced &&
          key.child === relation.oid &&
          key.parent === source.relation.oid &&
          `${key.childColumns.join()} ${key.parentColumns.join()}` === `${column} ${own.column}`,
      );
    const referrer = [...equalColumnsOf(own), ...matchingColumnsOf(own, this.builder)].find(
      (other) => pointsAtUs(other) && !reliesOnUs(other.source),
    );
    if (referrer) this.referrers.set(source, referrer.source);
  }

  /** Whether the side of a LEFT JOIN has at most one row for each row that it adds to. */
  private isToOne(group: Group): boolean {
    const hasOneRow = ({ source, subquery }: Item): boolean => {
      if (source) return hasKeyIn(source, (other) => !isInside(other.group, source.group));
      if (!subquery || subquery.hidesRows || subquery.hasMoreOutputs) return false;
      return subquery.grouping === 'one row' || subquery.items.every(hasOneRow);
    };
    const items = group.joinedIn?.items ?? [];
    return items.filter((item) => isInside(item.group, group)).every(hasOneRow);
  }
}

/** A subquery with an aggregate has its row even if the source has none for a row of the other. */
function isOptional(source: Source, other: Source): boolean {
  const shared = blocksAround(other.block);
  return blocksAround(source.block).some((one) => one.grouping && !shared.includes(one));
}

function blocksAround(block: Block | undefined): Block[] {
  return block ? [block, ...blocksAround(block.outer)] : [];
}

/** Whether all the columns of a unique key must be equal to those of such sources. */
function hasKeyIn(source: Source, isOther: (other: Source) => boolean): boolean {
  return source.relation.table.uniqueKeys.some((key) =>
    key.every((column) => equalColumnsOf({ source, column }).some((one) => isOther(one.source))),
  );
}
