import { SCHEMA as AUTHORS } from '../adapters/adapter.js';

export const SCHEMA = `${AUTHORS};
  create table tag (id serial primary key, name text not null);
  create table article_tag (
    article_id int references article on delete cascade,
    tag_id int references tag on delete cascade,
    primary key (article_id, tag_id))`;

/** Authors 3 and 4 have the articles 31 to 33 and 41 to 43. Author 5 has none. */
export const ROWS = `
  delete from author; delete from tag;
  insert into author select n, n || '@example.com', 'Author ' || n from generate_series(3, 5) n;
  insert into article select a * 10 + n, 'Title', a from generate_series(3, 4) a, generate_series(1, 3) n;
  alter sequence article_id_seq restart 100;
  insert into tag values (1, 'one'), (2, 'two');
  insert into article_tag values (31, 1), (41, 2)`;

export interface Tag {
  id: number;
  name: string;
}

export interface Author extends Tag {
  articles: Article[];
}

export interface Article {
  id: number;
  title: string;
  author: Author;
  tags: Tag[];
}

type Done = PromiseLike<unknown>;

/** An ORM's usual calls for relations. Each read but the last is about one author. */
export interface Relations {
  readonly reads: {
    list(author: number): Done;
    /** The second and third article. */
    page(author: number): Done;
    count(author: number): Done;
    withChildren(author: number): Done;
    withOwners(author: number): Done;
    withTags?(article: number): Done;
  };
  add(author: number): Done;
  retitle(article: number): Done;
  remove(article: number): Done;
  /** Whether `retitle` and `remove` have a RETURNING that shows the author. */
  readonly returnsRows: boolean;
  close(): Done;
}
