import type { Generated } from 'kysely';
import { load } from '../adapters/adapter.js';
import { newPool } from '../adapters/pg.js';
import type { Relations } from './relations.js';

interface Tables {
  author: { id: number; name: string };
  article: { id: Generated<number>; title: string; author_id: number };
  tag: { id: number; name: string };
  article_tag: { article_id: number; tag_id: number };
}

export async function openKysely(url: string): Promise<Relations> {
  const { Kysely, PostgresDialect } = load('kysely') as typeof import('kysely');
  const { jsonArrayFrom } = load(
    'kysely/helpers/postgres',
  ) as typeof import('kysely/helpers/postgres');
  const db = new Kysely<Tables>({
    dialect: new PostgresDialect({ pool: newPool({ url, poolSize: 2 }) }),
  });
  const of = (author: number) => db.selectFrom('article').where('author_id', '=', author);
  const list = (author: number) => of(author).selectAll('article').orderBy('article.id');
  return {
    reads: {
      list: (author) => list(author).execute(),
      page: (author) => list(author).offset(1).limit(2).execute(),
      count: (author) => of(author).select(db.fn.countAll().as('count')).execute(),
      withChildren: (id) =>
        db
          .selectFrom('author')
          .where('id', '=', id)
          .selectAll()
          .select(({ selectFrom }) =>
            jsonArrayFrom(
              selectFrom('article').selectAll().whereRef('author_id', '=', 'author.id'),
            ).as('articles'),
          )
          .execute(),
      withOwners: (author) =>
        list(author).innerJoin('author', 'author.id', 'author_id').select('name').execute(),
      withTags: (id) =>
        db
          .selectFrom('article')
          .where('id', '=', id)
          .selectAll()
          .select(({ selectFrom }) =>
            jsonArrayFrom(
              selectFrom('tag')
                .innerJoin('article_tag', 'tag_id', 'tag.id')
                .selectAll('tag')
                .whereRef('article_id', '=', 'article.id'),
            ).as('tags'),
          )
          .execute(),
    },
    add: (author_id) => db.insertInto('article').values({ author_id, title: 'New' }).execute(),
    retitle: (id) =>
      db.updateTable('article').set({ title: 'New' }).where('id', '=', id).returningAll().execute(),
    remove: (id) => db.deleteFrom('article').where('id', '=', id).returningAll().execute(),
    returnsRows: true,
    close: () => db.destroy(),
  };
}
