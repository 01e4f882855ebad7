import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { load, MIGRATION, type Orm, type OrmOptions, type Queries, SCHEMA } from './adapter.js';
import { newPool } from './pg.js';

export async function openDrizzle(options: OrmOptions): Promise<Orm> {
  const { eq, relations } = load('drizzle-orm') as typeof import('drizzle-orm');
  const { pgTable, serial, integer, text } = load(
    'drizzle-orm/pg-core',
  ) as typeof import('drizzle-orm/pg-core');
  const { drizzle } = load(
    'drizzle-orm/node-postgres',
  ) as typeof import('drizzle-orm/node-postgres');
  const migrator = load(
    'drizzle-orm/node-postgres/migrator',
  ) as typeof import('drizzle-orm/node-postgres/migrator');

  const author = pgTable('author', {
    id: serial().primaryKey(),
    email: text().notNull().unique(),
    name: text().notNull(),
  });
  const article = pgTable('article', {
    id: serial().primaryKey(),
    title: text().notNull(),
    authorId: integer('author_id').notNull(),
  });
  const articleRelations = relations(article, ({ one }) => ({
    author: one(author, { fields: [article.authorId], references: [author.id] }),
  }));
  const pool = newPool(options);
  const root = drizzle(pool, { schema: { author, article, articleRelations } });

  const queries = (db: Omit<typeof root, '$client'>): Queries => ({
    handle: db,
    author: (id) => db.query.author.findFirst({ where: eq(author.id, id) }),
    authorByEmail: async (email) =>
      (await db.select().from(author).where(eq(author.email, email)))[0],
    article: (id) =>
      db.query.article.findFirst({ where: eq(article.id, id), with: { author: true } }),
    authors: () => db.select().from(author).orderBy(author.id),
    insert: (row) => db.insert(author).values(row).returning(),
    update: (id, name) => db.update(author).set({ name }).where(eq(author.id, id)),
    upsert: (row) =>
      db
        .insert(author)
        .values(row)
        .onConflictDoUpdate({ target: author.id, set: { name: row.name } }),
    delete: (id) => db.delete(author).where(eq(author.id, id)),
    transaction: (work) => db.transaction((inner) => work(queries(inner))),
  });

  async function migrate(sql: string) {
    const migrationsFolder = await mkdtemp(join(tmpdir(), 'nestjs-cached-drizzle-'));
    const journal = { entries: [{ tag: 'one', when: Date.now(), breakpoints: true }] };
    try {
      await mkdir(join(migrationsFolder, 'meta'));
      await writeFile(join(migrationsFolder, 'meta/_journal.json'), JSON.stringify(journal));
      await writeFile(join(migrationsFolder, 'one.sql'), sql);
      await migrator.migrate(root, { migrationsFolder });
    } finally {
      await rm(migrationsFolder, { recursive: true });
    }
  }

  if (options.synchronize) await migrate(SCHEMA);
  return {
    ...queries(root),
    migrate: () =>
      migrate(`alter table author add bio text;--> statement-breakpoint\n${MIGRATION}`),
    close: () => pool.end(),
  };
}
