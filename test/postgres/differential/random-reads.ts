import type { Dice } from './dice.js';
import { POINTS_AT, type Sql, type Table, Values } from './tables.js';

/* Makes SELECTs whose answers depend on nothing but the rows: every order that can show is total. */

interface Column {
  readonly sql: string;
  readonly name: string;
  readonly table?: string;
  readonly isJson?: boolean;
}

/** A part of a FROM clause. Two of its rows with the same `key` look the same. */
interface From {
  readonly sql: string;
  readonly columns: readonly Column[];
  readonly key: readonly string[];
  readonly aliases: readonly string[];
}

interface Select {
  readonly sql: string;
  readonly outputs: readonly Column[];
  readonly key: readonly string[];
  readonly isOrdered?: boolean;
}

type Use = 'result' | 'table' | 'value' | 'list';

export interface Read extends Sql {
  readonly isOrdered: boolean;
}

export function randomRead(dice: Dice, tables: readonly Table[]): Read {
  const maker = new Maker(dice, tables);
  const page = dice.chance(0.08) ? maker.pageOfKeys() : undefined;
  if (page) return { ...maker.values.statement(page), isOrdered: false };
  const { sql, isOrdered = false } = maker.select([], dice.pick([0, 1, 1, 1, 2, 2, 3]), 'result');
  return { ...maker.values.statement(sql), isOrdered };
}

const numbers = (columns: readonly Column[]) => columns.filter(({ isJson }) => !isJson);

class Maker {
  readonly values: Values;
  private names = 0;
  private readonly read = new Set<Table>();

  constructor(
    private readonly dice: Dice,
    private readonly tables: readonly Table[],
  ) {
    this.values = new Values(dice);
  }

  select(outer: readonly Column[], depth: number, use: Use): Select {
    const { dice } = this;
    if (depth > 0 && use !== 'value' && dice.chance(0.04)) return this.union(outer, depth);
    const cte = depth > 0 && dice.chance(0.04) ? this.select(outer, depth - 1, 'table') : undefined;
    let from = cte ? this.derived('w', cte) : this.from(outer, depth);
    if (cte) from = this.join(from, outer, depth);
    const conditions = [
      ...(outer.length > 0 && dice.chance(0.85) ? [this.link(from.columns, outer)] : []),
      ...(dice.chance(outer.length > 0 ? 0.1 : use === 'result' ? 0.5 : 0.25)
        ? [this.pin(from.columns)]
        : []),
      ...(dice.chance(from.aliases.length > 1 ? 0.5 : 0.3)
        ? [this.condition(from.columns, depth)]
        : []),
    ];
    const rest = `from ${from.sql}${conditions.length ? ` where ${conditions.join(' and ')}` : ''}`;
    const select = dice.chance(use === 'value' ? 0.65 : 0.25)
      ? this.grouped(from, rest, depth, use)
      : this.plain(from, rest, outer, depth, use);
    return cte ? { ...select, sql: `with w as (${cte.sql}) ${select.sql}` } : select;
  }

  /** A page as MikroORM reads it, and statements that are nearly that. */
  pageOfKeys(): string | undefined {
    const { dice } = this;
    const from = this.from([], 1);
    const id = from.columns.find(({ name, table }) => name === 'id' && table && table !== 'parts');
    if (id === undefined) return undefined;
    const where = dice.chance(0.7) ? `where ${this.pin(from.columns)}` : '';
    const order = `${dice.pick(['min', 'max', 'sum'])}(${this.number(from.columns).sql}), 1`;
    const keys = `select ${id.sql} as id from ${from.sql} ${where} group by ${id.sql}
      order by ${order} limit 2 offset ${this.values.offset()}`;
    const more = dice.pick(['', '', '', 'and o.x > 2', 'order by o.id limit 1']);
    return `select o.* from ${id.table} o where o.id in (select id from (${keys}) s) ${more}`;
  }

  private union(outer: readonly Column[], depth: number): Select {
    const arm = () => `(${this.select(outer, depth - 1, 'list').sql})`;
    const word = this.dice.pick(['union', 'union all', 'except', 'intersect']);
    const [first, second] = [this.select(outer, depth - 1, 'list'), arm()];
    const { outputs } = first;
    return { sql: `(${first.sql}) ${word} ${second}`, outputs, key: [outputs[0].name] };
  }

  private plain(
    from: From,
    rest: string,
    outer: readonly Column[],
    depth: number,
    use: Use,
  ): Select {
    const { dice } = this;
    const isSingle = use === 'value' || use === 'list';
    const keyColumns = from.columns.filter(({ sql }) => from.key.includes(sql));
    const chosen = isSingle
      ? [use === 'value' && dice.chance(0.5) ? this.json(from, depth) : this.number(from.columns)]
      : [
          ...new Set([
            ...(use === 'table' ? keyColumns : dice.some(keyColumns, 0.9)),
            ...dice.some(from.columns, 0.25),
            ...from.columns.filter(({ isJson }) => isJson),
            this.number(from.columns),
          ]),
          ...(dice.chance(0.4) ? [this.computed(from, outer, depth)] : []),
        ];
    const outputs = this.named(chosen);
    const isDistinct = dice.chance(0.1) && !outputs.some(({ isJson }) => isJson);
    const on = !isDistinct && dice.chance(0.05) ? [this.number(from.columns).sql] : [];
    const first = dice.chance(0.5) ? [this.sortKey(from, depth)] : [];
    const order = isDistinct ? outputs.map((_, at) => `${at + 1}`) : [...on, ...first, ...from.key];
    const isStar = use === 'result' && !isDistinct && dice.chance(0.15);
    const stars = from.aliases.map((alias) => `${alias}.*`).join();
    const list = isStar ? (rest.includes(' silent') ? stars : dice.pick(['*', stars])) : '';
    const distinct = isDistinct ? 'distinct ' : on.length ? `distinct on (${on[0]}) ` : '';
    const tail = this.tail(order, use, on.length > 0);
    return {
      sql: `select ${distinct}${list || listOf(outputs)} ${rest}${tail}`,
      outputs,
      key: outputs.filter(({ sql }) => isSingle || from.key.includes(sql)).map(({ name }) => name),
      isOrdered: tail !== '',
    };
  }

  private grouped(from: From, rest: string, depth: number, use: Use): Select {
    const { dice } = this;
    const keys = use === 'value' || dice.chance(0.45) ? [] : [this.number(from.columns)];
    const tally = (): Column => {
      const { sql } = this.number(from.columns);
      const all = ['count(*)', `count(${sql})`, `sum(${sql})::int`, `max(${sql})`];
      return { name: '', sql: dice.pick([...all, `count(distinct ${sql})`]) };
    };
    const list = (): Column => {
      const item = dice.chance(0.8) ? this.json(from, depth) : this.number(from.columns);
      const filter = dice.chance(0.12) ? ` filter (where ${this.condition(from.columns, 0)})` : '';
      const sql = `json_agg(${item.sql} order by ${from.key.join()})${filter}`;
      const other = dice.pick([`'[]'`, `'[]'::json`, `'[{"id":1}]'`, `'[[1]]'`]);
      return { name: '', isJson: true, sql: dice.chance(0.5) ? `coalesce(${sql}, ${other})` : sql };
    };
    const outputs = this.named(
      use === 'value'
        ? [dice.either(tally, list, list)]
        : use === 'list'
          ? [keys[0] ?? tally()]
          : [...keys, tally(), ...(dice.chance(0.6) ? [list()] : [])],
    );
    const isRollup = keys.length > 0 && use === 'result' && dice.chance(0.1);
    const by = keys.map(({ sql }) => ` group by ${isRollup ? `rollup (${sql})` : sql}`).join();
    const having = dice.chance(0.15) ? ` having ${tally().sql} ${dice.pick(['<', '>'])} 2` : '';
    const order = [...(dice.chance(0.4) ? [tally().sql] : []), ...keys.map(({ sql }) => sql)];
    const tail = keys.length > 0 && !isRollup ? this.tail(order, use, false) : '';
    return {
      sql: `select ${listOf(outputs)} ${rest}${by}${having}${tail}`,
      outputs,
      key: [outputs[0].name],
      isOrdered: tail !== '',
    };
  }

  private tail(order: readonly string[], use: Use, needsOrder: boolean): string {
    const { dice } = this;
    const limit = use === 'value' ? 1 : dice.chance(0.4) ? dice.upTo(3) : 0;
    const offset = dice.chance(limit ? 0.3 : 0.05) ? ` offset ${this.values.offset()}` : '';
    if (!limit && !offset && !needsOrder && dice.chance(0.6)) return '';
    return ` order by ${order.join()}${limit ? ` limit ${limit}` : ''}${offset}`;
  }

  private sortKey(from: From, depth: number): string {
    const { dice } = this;
    const sql = dice.chance(0.15)
      ? this.scalar(from.columns, depth)
      : this.number(from.columns).sql;
    return sql + dice.pick(['', ' desc']);
  }

  private named(columns: readonly Column[]): Column[] {
    const taken = new Set<string>();
    return columns.map((column) => {
      const name = column.name && !taken.has(column.name) ? column.name : `c${++this.names}`;
      taken.add(name);
      return { ...column, name };
    });
  }

  // Values.

  /** Keys and foreign keys come more often than other columns. */
  private number(columns: readonly Column[]): Column {
    const [a, b] = [this.dice.pick(numbers(columns)), this.dice.pick(numbers(columns))];
    return /^[xy]$/.test(a.name) && this.dice.chance(0.5) ? b : a;
  }

  private scalar(columns: readonly Column[], depth: number): string {
    if (depth === 0) return `${this.number(columns).sql} % 2`;
    const { sql, outputs } = this.select(columns, depth - 1, 'list');
    return this.dice.either(
      () => `cardinality(array(${sql}))`,
      () => `(select max(${outputs[0].name}) from (${sql}) m)`,
      () => `(select count(*) from (${sql}) m)`,
    );
  }

  private computed(from: From, outer: readonly Column[], depth: number): Column {
    const { dice } = this;
    const number = () => this.number(from.columns).sql;
    if (depth > 0 && dice.chance(0.75)) {
      const { sql, outputs } = this.select(from.columns, depth - 1, 'value');
      const { isJson } = outputs[0];
      const other = !isJson && dice.chance(0.3) && this.values.any();
      return { name: '', isJson, sql: other ? `coalesce((${sql}), ${other})` : `(${sql})` };
    }
    const sql = dice.either(
      () => `count(${number()}) over (partition by ${number()})`,
      () => `rank() over (order by ${number()})`,
      () => `coalesce(${number()}, ${this.values.any()})`,
      () => `(${this.condition(from.columns, depth)})::int`,
      () => this.number(outer.length > 0 ? outer : from.columns).sql,
    );
    return { name: '', sql };
  }

  private json(from: From, depth: number): Column {
    const { dice } = this;
    const parts = () =>
      this.named([
        ...from.columns.filter(
          ({ sql, isJson }) => isJson || dice.chance(from.key.includes(sql) ? 0.9 : 0.3),
        ),
        ...(depth > 0 && dice.chance(0.3)
          ? [{ name: '', sql: `(${this.select(from.columns, depth - 1, 'value').sql})` }]
          : []),
      ]);
    const pairs = () => parts().map(({ name, sql }) => `'${name}', ${sql}`);
    const sql = dice.either(
      () => `json_build_object(${pairs().join()})`,
      () => `json_build_array(${parts().map((part) => part.sql)})`,
      () => `to_json(${dice.pick(from.aliases)})`,
    );
    return { name: '', isJson: true, sql };
  }

  // Conditions.

  private pin(columns: readonly Column[]): string {
    const { dice, values } = this;
    const { sql, name } = this.number(columns);
    const isUnique = columns.filter((column) => column.name === name).length === 1;
    if (dice.chance(0.9)) return values.pin(isUnique && dice.chance(0.3) ? name : sql);
    const pair = () => `(${values.any()}, ${values.any()})`;
    return `(${sql}, ${this.number(columns).sql}) in (${dice.times(3, pair).join()})`;
  }

  /** As a rule along a foreign key. */
  private link(own: readonly Column[], others: readonly Column[]): string {
    const points = (a: Column, b: Column) => b.name === 'id' && POINTS_AT[a.name] === b.table;
    const pairs = numbers(own).flatMap((a) =>
      numbers(others).flatMap((b) => (points(a, b) || points(b, a) ? [[a, b]] : [])),
    );
    const [a, b] =
      pairs.length > 0 && this.dice.chance(0.7)
        ? this.dice.pick(pairs)
        : [this.number(own), this.number(others)];
    return `${a.sql} = ${b.sql}`;
  }

  private condition(columns: readonly Column[], depth: number): string {
    const { dice, values } = this;
    const { sql } = this.number(columns);
    const not = dice.pick(['', 'not ']);
    if (depth > 0 && dice.chance(0.55))
      return dice.either(
        () => `${not}exists (${this.select(columns, depth - 1, 'list').sql})`,
        () => `${sql} ${not}in (${this.select(dice.pick([columns, []]), depth - 1, 'list').sql})`,
        () => `${this.scalar(columns, depth)} ${dice.pick(['<', '>'])} ${dice.upTo(3)}`,
      );
    return dice.either(
      () => `${sql} ${dice.pick(['<', '>', '<>'])} ${values.any()}`,
      () => `${sql} is ${not}null`,
      () => `${not}${this.pin(columns)}`,
      () => `(${this.pin(columns)} or ${this.condition(columns, 0)})`,
      () => this.link(columns, columns),
    );
  }

  // FROM.

  private from(outer: readonly Column[], depth: number): From {
    let from = this.item(outer, [], depth);
    for (let count = 0; count < 2 && this.dice.chance(0.4); count++)
      from = this.join(from, outer, depth);
    return from;
  }

  private item(outer: readonly Column[], before: readonly Column[], depth: number): From {
    const { dice } = this;
    if (depth > 0 && dice.chance(before.length > 0 ? 0.7 : 0.25)) {
      const select = this.select(before.length > 0 ? before : outer, depth - 1, 'table');
      return this.derived(`${before.length > 0 ? 'lateral ' : ''}(${select.sql})`, select);
    }
    // The tags of one mention of a table would cover for those that another lacks.
    const unread = this.tables.filter((table) => !this.read.has(table));
    const chosen = dice.pick(unread.length > 0 && dice.chance(0.9) ? unread : this.tables);
    const { name: table, columns, key } = chosen;
    this.read.add(chosen);
    // It may hide an alias of an outer SELECT.
    const alias = dice.chance(0.04) ? 't1' : `t${++this.names}`;
    return {
      sql: `${table} ${alias}`,
      columns: columns.map((name) => ({ name, table, sql: `${alias}.${name}` })),
      key: key.map((name) => `${alias}.${name}`),
      aliases: [alias],
    };
  }

  private derived(sql: string, { outputs, key }: Select): From {
    const alias = `s${++this.names}`;
    return {
      sql: `${sql} ${alias}`,
      columns: outputs.map((output) => ({ ...output, sql: `${alias}.${output.name}` })),
      key: key.map((name) => `${alias}.${name}`),
      aliases: [alias],
    };
  }

  private join(left: From, outer: readonly Column[], depth: number): From {
    const { dice } = this;
    const kind = dice.pick('left left left left left inner inner inner right full'.split(' '));
    const mayBeLateral = /left|inner/.test(kind) && dice.chance(0.4);
    let right = this.item(outer, mayBeLateral ? left.columns : [], depth);
    const isLateral = right.sql.startsWith('lateral');
    if (dice.chance(0.12)) {
      right = this.join(right, outer, depth);
      right = { ...right, sql: `(${right.sql})` };
    }
    const shared = numbers(right.columns).filter(({ name }) =>
      left.columns.some((column) => column.name === name),
    );
    const others = outer.length > 0 && kind !== 'full' && dice.chance(0.25) ? outer : left.columns;
    const both = [...left.columns, ...right.columns];
    const on =
      shared.length > 0 && dice.chance(0.06)
        ? `using (${dice.pick(shared).name})`
        : dice.chance(isLateral ? 0.8 : 0.05)
          ? 'on true'
          : `on ${this.link(right.columns, others)}${dice.chance(0.2) ? ` and ${this.condition(both, depth)}` : ''}`;
    // Nothing uses a silent side, so it can only repeat rows.
    if (kind === 'left' && dice.chance(0.25))
      return { ...left, sql: `${left.sql} left join /* silent */ ${right.sql} ${on}` };
    return {
      sql: `${left.sql} ${kind} join ${right.sql} ${on}`,
      columns: both,
      key: [...left.key, ...right.key],
      aliases: [...left.aliases, ...right.aliases],
    };
  }
}

function listOf(outputs: readonly Column[]): string {
  return outputs
    .map(({ sql, name }) => (/^\w+\.(\w+)$/.exec(sql)?.[1] === name ? sql : `${sql} as ${name}`))
    .join(', ');
}
