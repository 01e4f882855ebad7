import { load } from '../adapters/adapter.js';
import { newPool } from '../adapters/pg.js';
import type { Relations } from './relations.js';

export async function openDrizzle(url: string): Promise<Relations> {
  const { eq, relations } = load('drizzle-orm') as typeof import('drizzle-orm');
  const { pgTable, serial, integer, text } = load(
    'drizzle-orm/pg-core',
  ) as typeof import('drizzle-orm/pg-core');
  const { drizzle } = load(
    'drizzle-orm/node-postgres',
  ) as typeof import('drizzle-orm/node-postgres');

  const author = pgTable('author', { id: serial().primaryKey(), name: text() });
  const article = pgTable('article', {
    id: serial().primaryKey(),
    title: text(),
    authorId: integer('author_id'),
  });
  const tag = pgTable('tag', { id: serial().primaryKey(), name: text() });
  const pivot = pgTable('article_tag', {
    articleId: integer('article_id'),
    tagId: integer('tag_id'),
  });
  const schema = {
    ...{ author, article, tag, pivot },
    ofAuthor: relations(author, ({ many }) => ({ articles: many(article) })),
    ofArticle: relations(article, ({ one, many }) => ({
      author: one(author, { fields: [article.authorId], references: [author.id] }),
      tags: many(pivot),
    })),
    ofPivot: relations(pivot, ({ one }) => ({
      article: one(article, { fields: [pivot.articleId], references: [article.id] }),
      tag: one(tag, { fields: [pivot.tagId], references: [tag.id] }),
    })),
  };
  const pool = newPool({ url, poolSize: 2 });
  const db = drizzle(pool, { schema });
  const { author: authors, article: articles } = db.query;
  const of = (id: number) => ({ where: eq(article.authorId, id), orderBy: article.id });
  return {
    reads: {
      list: (id) => articles.findMany(of(id)),
      page: (id) => articles.findMany({ ...of(id), offset: 1, limit: 2 }),
      count: (id) => db.$count(article, eq(article.authorId, id)),
      withChildren: (id) =>
        authors.findFirst({ where: eq(author.id, id), with: { articles: true } }),
      withOwners: (id) => articles.findMany({ ...of(id), with: { author: true } }),
      withTags: (id) =>
        articles.findFirst({ where: eq(article.id, id), with: { tags: { with: { tag: true } } } }),
    },
    add: (authorId) => db.insert(article).values({ authorId, title: 'New' }),
    retitle: (id) => db.update(article).set({ title: 'New' }).where(eq(article.id, id)).returning(),
    remove: (id) => db.delete(article).where(eq(article.id, id)).returning(),
    returnsRows: true,
    close: () => pool.end(),
  };
}
