import type { Generated, Kysely } from 'kysely';
import {
  type Author,
  load,
  MIGRATION,
  type Orm,
  type OrmOptions,
  type Queries,
  SCHEMA,
} from './adapter.js';
import { newPool } from './pg.js';

interface Tables {
  author: Omit<Author, 'id'> & { id: Generated<number> };
  article: { id: Generated<number>; title: string; author_id: number };
}

export async function openKysely(options: OrmOptions): Promise<Orm> {
  const { Kysely, Migrator, PostgresDialect, sql } = load('kysely') as typeof import('kysely');
  const { jsonObjectFrom } = load(
    'kysely/helpers/postgres',
  ) as typeof import('kysely/helpers/postgres');
  const root = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: newPool(options) }) });

  function queries(db: Kysely<Tables>): Queries {
    const authors = db.selectFrom('author').selectAll();
    return {
      handle: db,
      author: (id) => authors.where('id', '=', id).executeTakeFirst(),
      authorByEmail: (email) => authors.where('email', '=', email).executeTakeFirst(),
      article: (id) =>
        db
          .selectFrom('article')
          .select(({ selectFrom }) => [
            'id',
            'title',
            jsonObjectFrom(
              selectFrom('author').selectAll().whereRef('author.id', '=', 'article.author_id'),
            )
              .$notNull()
              .as('author'),
          ])
          .where('id', '=', id)
          .executeTakeFirst(),
      authors: () => authors.orderBy('id').execute(),
      insert: (author) => db.insertInto('author').values(author).returningAll().execute(),
      update: (id, name) => db.updateTable('author').set({ name }).where('id', '=', id).execute(),
      upsert: (author) =>
        db
          .insertInto('author')
          .values(author)
          .onConflict((conflict) => conflict.column('id').doUpdateSet({ name: author.name }))
          .execute(),
      delete: (id) => db.deleteFrom('author').where('id', '=', id).execute(),
      async transaction(work) {
        if (!db.isTransaction) return db.transaction().execute((inner) => work(queries(inner)));
        await sql`savepoint one`.execute(db);
        return work(queries(db)).catch(async (error: unknown) => {
          await sql`rollback to one`.execute(db);
          throw error;
        });
      },
    };
  }

  async function migrate(text: string) {
    const up = async (db: Kysely<unknown>) => void (await sql.raw(text).execute(db));
    const provider = { getMigrations: () => Promise.resolve({ one: { up } }) };
    const { error } = await new Migrator({ db: root, provider }).migrateToLatest();
    if (error) throw error;
  }

  if (options.synchronize) await migrate(SCHEMA);
  return {
    ...queries(root),
    migrate: () => migrate(`alter table author add bio text; ${MIGRATION}`),
    close: () => root.destroy(),
  };
}
