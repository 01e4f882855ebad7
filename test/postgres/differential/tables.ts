import type { Dice } from './dice.js';

/* All columns hold small numbers, so that any two can be compared, and random values often meet. */

export const SCHEMA = `
  create table users (id int primary key, code int unique, x int, y int default 2);
  create table posts (
    id int primary key, owner int references users on delete cascade on update cascade,
    editor int references users on delete set null, k int default 1, x int, y int);
  create index on posts (k);
  create table notes (
    id int primary key, post int references posts on delete cascade, owner int references users,
    x int, twice int generated always as (x % 3 + 1) stored);
  create index on notes (twice);
  create table likes (
    owner int references users on delete cascade, post int references posts on delete cascade,
    x int, y int, primary key (owner, post));
  create table nodes (id int primary key, up int references nodes on delete cascade,
    code int references users (code) on delete set null on update set null, x int);
  create table logs (k int, post int references posts on delete set null, x int);
  create index on logs (k);
  create table parts (id int, k int, owner int references users on delete cascade, x int,
    primary key (id, k)) partition by list (k);
  create table parts_low partition of parts for values in (1, 2);
  create table parts_high partition of parts default;`;

export interface Table {
  readonly name: string;
  readonly columns: readonly string[];
  /** Rows with the same values in these cannot be told apart. */
  readonly key: readonly string[];
}

const table = (name: string, key: string, others: string): Table => ({
  name,
  key: key.split(' '),
  columns: `${key} ${others}`.trim().split(' '),
});

export const TABLES = [
  table('users', 'id', 'code x y'),
  table('posts', 'id', 'owner editor k x y'),
  table('notes', 'id', 'post owner x twice'),
  table('likes', 'owner post', 'x y'),
  table('nodes', 'id', 'up code x'),
  table('logs', 'k post x', ''),
  table('parts', 'id k', 'owner x'),
];

/** By column, the table whose key it holds. */
export const POINTS_AT: Record<string, string> = {
  owner: 'users',
  editor: 'users',
  post: 'posts',
  up: 'nodes',
};

export const MAX_VALUE = 5;

export interface Sql {
  readonly text: string;
  readonly values: readonly unknown[];
}

/** Writes the values of one statement, as literals or as parameters. */
export class Values {
  private readonly all: unknown[] = [];
  private readonly share: number;

  constructor(private readonly dice: Dice) {
    this.share = dice.pick([0, 0.5, 1]);
  }

  /** Numbers the parameters anew, since the text may have left some out. */
  statement(draft: string): Sql {
    const used = [...new Set(draft.match(/\$\d+/g))];
    return {
      text: draft.replace(/\$\d+/g, (one) => `$${used.indexOf(one) + 1}`),
      values: used.map((one) => this.all[Number(one.slice(1)) - 1]),
    };
  }

  of(value: number | null): string {
    return this.dice.chance(this.share) ? `$${this.all.push(value)}::int` : String(value);
  }

  any(): string {
    return this.of(this.dice.upTo(MAX_VALUE));
  }

  orNull(): string {
    return this.dice.chance(0.12) ? this.of(null) : this.any();
  }

  offset(): string {
    const value = this.dice.pick([0, 0, 1, 2]);
    return this.dice.chance(this.share) ? `$${this.all.push(value)}` : String(value);
  }

  /** A condition that limits the column to certain values. */
  pin(column: string): string {
    const { dice } = this;
    const list = () => dice.times(3, () => dice.upTo(MAX_VALUE));
    return dice.either(
      () => `${column} = ${this.any()}`,
      () => `${column} = ${this.any()}`,
      () => `${this.any()} = ${column}`,
      () => `${column} in (${dice.times(3, () => this.orNull()).join()})`,
      () => `${column} = any($${this.all.push(list())}::int[])`,
      () => `(${column} = ${this.any()} or ${column} = ${this.any()})`,
    );
  }
}
