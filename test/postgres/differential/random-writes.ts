import type { Dice } from './dice.js';
import { type Sql, type Table, TABLES, Values } from './tables.js';

const writable = ({ columns }: Table) => columns.filter((name) => name !== 'twice');

export function randomWrite(dice: Dice, tables: readonly Table[], isInsert = false): Sql {
  const values = new Values(dice);
  const table = dice.pick(tables);
  const { key, columns } = table;
  const name = table.name === 'parts' && dice.chance(0.2) ? 'parts_low' : table.name;
  const own = () => `t.${dice.pick(columns)}`;
  const targets = () => [...new Set(dice.times(2, () => dice.pick(writable(table))))];
  const byKey = () => key.map((column) => `t.${column} = ${values.any()}`).join(' and ');

  const where = () =>
    dice.either(
      byKey,
      byKey,
      () => `${byKey()} and ${values.pin(own())}`,
      () => values.pin(own()),
      () => values.pin(`t.${columns[1]}`),
      () => values.pin(`t.${columns[1]}`),
      () => `${values.pin(own())} and ${own()} > ${values.any()}`,
      () => `(${own()} = ${values.any()} or ${own()} is null)`,
      () => `(${own()}, ${own()}) in ((${values.any()}, ${values.any()}), (1, 2))`,
    );

  const joined = (word: string) => {
    const other = dice.pick(TABLES);
    const column = () => `o.${dice.pick(other.columns)}`;
    return `${word} ${other.name} o where ${own()} = ${column()} and ${values.pin(column())}`;
  };

  const valueFor = (column: string) =>
    dice.either(
      () => values.orNull(),
      () => values.any(),
      () => values.any(),
      () => `t.${column} % 5 + 1`,
      () => `case when t.${key[0]} = ${values.any()} then ${values.any()} else t.${column} end`,
      () => dice.pick(['default', own()]),
    );
  const set = () => targets().map((column) => `${column} = ${valueFor(column)}`);

  const insert = () => {
    const named = writable(table).filter((column) => key.includes(column) || dice.chance(0.85));
    const cell = (column: string) =>
      key.includes(column) ? values.any() : dice.chance(0.1) ? 'default' : values.orNull();
    const rows = dice.chance(0.3)
      ? `select ${named.map(() => values.any()).join()}`
      : `values ${dice.times(dice.pick([1, 1, 2]), () => `(${named.map(cell).join()})`).join()}`;
    return `insert into ${name} as t (${named.join()}) ${rows}`;
  };

  const upsert = () => {
    const conflict = name === 'users' && dice.chance(0.4) ? 'code' : key.join();
    const sets = targets().map(
      (column) => `${column} = ${dice.chance(0.6) ? `excluded.${column}` : valueFor(column)}`,
    );
    return `${insert()} on conflict (${conflict}) do update set ${sets.join()}`;
  };

  const sameKey = () => {
    const id = values.any();
    const column = dice.pick(writable(table).slice(1));
    return `update ${name} t set ${key[0]} = ${id}, ${column} = ${values.any()} where ${key[0]} = ${id}`;
  };

  const add = () => `${insert()} on conflict do nothing`;
  const update = () => `update ${name} t set ${set().join()} where ${where()}`;
  const write = isInsert
    ? add()
    : dice.either(
        ...[insert, add, add, add, upsert, upsert, update, update, update, update, sameKey],
        () => `update ${name} t set ${set().join()} ${joined('from')}`,
        () => `delete from ${name} t where ${where()}`,
        () => `delete from ${name} t ${dice.chance(0.7) ? `where ${byKey()}` : joined('using')}`,
      );
  const returning = dice.pick([
    ...['', '', '', ' returning *', ` returning ${key.map((column) => `t.${column}`).join()}`],
    dice.pick([` returning ${own()}`, ' returning to_json(t)', ` returning coalesce(${own()}, 1)`]),
  ]);
  const text = write + returning;
  return values.statement(dice.chance(0.05) ? `with w as (${text}) select 1` : text);
}
