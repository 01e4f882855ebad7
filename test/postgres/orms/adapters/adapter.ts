import type { createRequire } from 'node:module';

/** Node's own loader takes a fraction of the time that Jest's needs for a large package. */
export const load: ReturnType<typeof createRequire> = process
  .getBuiltinModule('node:module')
  .createRequire(import.meta.url);

export const SCHEMA = `
  create table author (id serial primary key, email text not null unique, name text not null);
  create table article (
    id serial primary key,
    title text not null,
    author_id int not null references author on delete cascade
  )`;

/** Author n has the address n@example.com, the name "Author n", and article n. */
export const rowsOf = (count: number) => `
  truncate author restart identity cascade;
  insert into author (email, name)
    select n || '@example.com', 'Author ' || n from generate_series(1, ${count}) n;
  insert into article (title, author_id) select 'Article ' || n, n from generate_series(1, ${count}) n`;

export const MIGRATION = "update author set name = 'Migrated'";

export interface Author {
  id: number;
  email: string;
  name: string;
}

export interface Article {
  id: number;
  title: string;
  author: Author;
}

type Found<T> = PromiseLike<T | null | undefined>;

/** What an application does with its ORM, each in the way that the ORM's users write it. */
export interface Queries {
  /** The ORM's own object: its transaction inside one, and otherwise its root. */
  readonly handle: unknown;
  author(id: number): Found<Author>;
  authorByEmail(email: string): Found<Author>;
  article(id: number): Found<Article>;
  authors(): PromiseLike<Author[]>;
  insert(author: Omit<Author, 'id'>): PromiseLike<unknown>;
  /** Reads the entity, changes it and saves it. Only an ORM with entities has it. */
  save?(id: number, name: string): PromiseLike<unknown>;
  update(id: number, name: string): PromiseLike<unknown>;
  upsert(author: Author): PromiseLike<unknown>;
  delete(id: number): PromiseLike<unknown>;
  /** Inside a transaction, it makes a savepoint. */
  transaction<T>(work: (queries: Queries) => Promise<T>): Promise<T>;
}

export interface Orm extends Queries {
  /** Adds a column and runs `MIGRATION`, with the ORM's own tool where that is a library. */
  migrate(): Promise<unknown>;
  close(): Promise<unknown>;
}

export interface OrmOptions {
  readonly url: string;
  readonly poolSize: number;
  /** Whether the ORM creates its tables as it starts. One without such an option runs `SCHEMA`. */
  readonly synchronize?: boolean;
}
