import type { Alias, Node } from 'libpg-query';
import { as, columnPath, findAll } from './ast.js';
import { equatedColumns, pinsOf } from './pins.js';
import type { Found, Origin, Referenced, ShownKey } from '../../../follow/sql/plan.js';
import type { Scope, Source } from './scope.js';

/** Works out what the result of a statement tells about the rows that it has touched. */
export class ResultKeys {
  /** The sources that are pinned by a unique key, and those that to-one joins reach from them. */
  private readonly origins = new Map<Source, Origin>();

  /** `scope` and `targets` are those of the outermost statement, the root. */
  constructor(
    private readonly root: Node,
    private readonly scope: Scope,
    private readonly targets: readonly Node[] = [],
  ) {
    const { origins } = this;
    for (const source of scope.sources) {
      const { table } = source.relation;
      for (const key of table.uniqueKeys) {
        const pins = origins.has(source) ? undefined : pinsOf(scope, source, key);
        if (pins) origins.set(source, { table, key, pins, shown: this.primaryKeyOf(source) });
      }
    }
    // The loop also visits what is added to the map meanwhile.
    for (const [from, origin] of origins) {
      for (const source of scope.sources) {
        const equated = equatedColumns(scope, source, (node) => scope.resolve(node), from);
        const isToOne = source.relation.table.uniqueKeys.some((key) =>
          key.every((column) => equated.has(column)),
        );
        if (isToOne && !origins.has(source)) origins.set(source, origin);
      }
    }
  }

  primaryKeyOf(source: Source): ShownKey | undefined {
    return this.placesOf(
      source,
      source.relation.table.primaryKey?.map(({ name }) => name),
    );
  }

  found(source: Source): Found | undefined {
    const origin = this.origins.get(source);
    const shown = origin && this.primaryKeyOf(source);
    return shown && { table: source.relation.table, origin, shown };
  }

  /** For a source in any scope whose primary key is equal to columns that the result shows. */
  referenced(scope: Scope, source: Source): Referenced | undefined {
    const key = source.relation.table.primaryKey ?? [];
    const resolve = (node: Node | undefined): ReturnType<Scope['resolve']> =>
      scope === this.scope || this.isUnambiguous(node) ? this.scope.resolve(node) : undefined;
    for (const from of this.origins.keys()) {
      const equated = from === source ? undefined : equatedColumns(scope, source, resolve, from);
      const columns = key.flatMap(({ name }) => equated?.get(name) ?? []);
      const shown = columns.length === key.length ? this.placesOf(from, columns) : undefined;
      const by = shown && this.found(from);
      if (by) return { by, shown };
    }
    return undefined;
  }

  /** In a subquery, a column is certainly the root's only if its table's name stands once. */
  private isUnambiguous(node: Node | undefined): boolean {
    const name = columnPath(node)?.at(-2);
    const aliases = [...findAll('alias' as 'Alias', this.root)].map(
      ({ aliasname }: Alias) => aliasname,
    );
    const tables = [...findAll('RangeVar', this.root)].flatMap(({ alias, relname }) =>
      alias ? [] : relname,
    );
    return name !== undefined && [...aliases, ...tables].filter((one) => one === name).length === 1;
  }

  private placesOf(source: Source, names: readonly string[] | undefined): ShownKey | undefined {
    const { oid, name, columns } = source.relation;
    const values = this.targets.map((target) => as('ResTarget', target)?.val);
    const star = values.findIndex(
      (value) => !value || 'A_Indirection' in value || columnPath(value)?.at(-1) === '*',
    );
    // After a star, only its ids tell which field is which. Another mention of the table has the same.
    const isOnlyMention = [...findAll('RangeVar', this.root)].every(
      (range) => range === source.range || range.relname !== name,
    );
    const shown = names?.map((column) => {
      const place = values.slice(0, star < 0 ? undefined : star).findIndex((value) => {
        const found = this.scope.resolve(value);
        return found?.source === source && found.column === column;
      });
      if (place >= 0) return place;
      return isOnlyMention ? { oid, number: columns.get(column)?.number ?? 0 } : undefined;
    });
    return shown?.every((part) => part !== undefined) ? shown : undefined;
  }
}
