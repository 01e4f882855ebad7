import type { Builder } from './builder.js';
import { type Block, type Group, isInside, type Purpose, type Source, type Use } from './model.js';

/** How a statement uses one source's columns. `'*'` stands for all of them. */
export interface Columns {
  readonly used: Set<string>;
  /** Those that decide which rows are in the result, or how many. */
  readonly deciding: Set<string>;
}

/**
 * A group inside another only adds to the rows of that one, as a LEFT JOIN of the authors does. Only its
 * rows for the displayed parents matter then. If a condition of the outer group uses it, it filters
 * instead, and rows that nobody sees matter too. If nothing uses it, it does not matter at all.
 */
export class Roles {
  private readonly matter = new Set<Group>();
  private readonly filters = new Set<Group>();
  private readonly uses: Use[];

  constructor({ root, groups, uses }: Builder, isToOne: (group: Group) => boolean) {
    const repeats = groups.flatMap((group) => {
      const purpose = group.joinedIn && !isToOne(group) && purposeOfRepeats(group.joinedIn);
      return purpose ? [{ ...purpose, of: group }] : [];
    });
    this.uses = [...uses, ...repeats];
    this.matter.add(root.group);
    for (let size = 0; size < this.matter.size + this.filters.size;) {
      size = this.matter.size + this.filters.size;
      for (const use of this.uses) if (this.matter.has(use.by)) this.apply(use);
      for (const { of } of repeats) this.applyRepeatsInFilters(of);
    }
  }

  matters({ group }: Source): boolean {
    return this.matter.has(group);
  }

  /** The group whose rows this one's help to decide: itself, unless it filters. */
  decidedGroupOf(group: Group): Group {
    return group.parent && this.filters.has(group) ? this.decidedGroupOf(group.parent) : group;
  }

  /** Whether each of its rows that affects the result is in it, so that the others may go unnoticed. */
  displaysAllRows(source: Source): boolean {
    return passesAllRows(source) && !this.filters.has(source.group);
  }

  columnsOf(source: Source): Columns {
    const columns = { used: new Set<string>(), deciding: new Set<string>() };
    const own = this.decidedGroupOf(source.group);
    for (const { source: of, column, by, decides } of this.uses) {
      if (of !== source || column === undefined || !this.matter.has(by)) continue;
      columns.used.add(column);
      if (decides && this.decidedGroupOf(by) === own) columns.deciding.add(column);
    }
    return columns;
  }

  /** A repeated row of a group that filters may change what it lets through, as by using up a LIMIT. */
  private applyRepeatsInFilters(of: Group): void {
    for (let by = of.parent; by; by = by.parent)
      if (this.filters.has(by)) this.apply({ of, by, decides: true });
  }

  private apply({ of, by, decides }: Use): void {
    const decided = this.decidedGroupOf(by);
    for (let group: Group | undefined = of; group; group = group.parent) {
      this.matter.add(group);
      if (decides && group !== decided && isInside(group, decided)) this.filters.add(group);
    }
  }
}

/** Whether each of its rows that affects the rows of its group is among them. */
export function passesAllRows({ group, block }: Source): boolean {
  for (let one: Block | undefined = block; one?.group === group; one = one.outer)
    if (hidesRows(one)) return false;
  return true;
}

/** Under a LIMIT, a row that an outer block drops has still taken the place of another. */
function hidesRows(block: Block): boolean {
  if (block.hidesRows || !block.hasLimit) return block.hidesRows;
  for (let outer = block.outer; outer?.group === block.group; outer = outer.outer)
    if (outer.dropsRows) return true;
  return false;
}

/** What it does to the result when a join repeats one of the block's rows. It may do nothing. */
function purposeOfRepeats(block: Block): Purpose | undefined {
  if (block.ignoresRepeats) return undefined;
  if (hidesRows(block)) return { by: block.group, decides: true };
  const displayed = { by: block.group, decides: false };
  if (block.grouping !== undefined || block.outer === undefined) return displayed;
  return (
    purposeOfRepeats(block.outer) ?? (block.hasLimit ? { ...displayed, decides: true } : undefined)
  );
}
