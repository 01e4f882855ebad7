import type { Pool, PoolClient } from 'pg';
import { load, MIGRATION, type Orm, type OrmOptions, type Queries, SCHEMA } from './adapter.js';

export function newPool({ url, poolSize }: OrmOptions): Pool {
  const pg = load('pg') as typeof import('pg');
  return new pg.Pool({ connectionString: url, max: poolSize });
}

export async function openPg(options: OrmOptions): Promise<Orm> {
  const pool = newPool(options);
  if (options.synchronize) await pool.query(SCHEMA);

  function queries(client?: PoolClient): Queries {
    const all = async (text: string, ...values: unknown[]) =>
      (await (client ?? pool).query(text, values)).rows;
    const one = async (text: string, value: unknown) => (await all(text, value))[0];
    return {
      handle: client ?? pool,
      author: (id) => one('select * from author where id = $1', id),
      authorByEmail: (email) => one('select * from author where email = $1', email),
      async article(id) {
        const row = await one(
          `select a.id, a.title, u.id as author_id, u.email, u.name
           from article a join author u on u.id = a.author_id where a.id = $1`,
          id,
        );
        if (!row) return undefined;
        const author = { id: row.author_id, email: row.email, name: row.name };
        return { id, title: row.title, author };
      },
      authors: () => all('select * from author order by id'),
      insert: ({ email, name }) =>
        all('insert into author (email, name) values ($1, $2) returning id', email, name),
      update: (id, name) => all('update author set name = $2 where id = $1', id, name),
      upsert: ({ id, email, name }) =>
        all(
          'insert into author values ($1, $2, $3) on conflict (id) do update set name = $3',
          ...[id, email, name],
        ),
      delete: (id) => all('delete from author where id = $1', id),
      async transaction(work) {
        const connection = client ?? (await pool.connect());
        try {
          await connection.query(client ? 'savepoint one' : 'begin');
          const result = await work(queries(connection));
          await connection.query(client ? 'release one' : 'commit');
          return result;
        } catch (error) {
          await connection.query(client ? 'rollback to one' : 'rollback');
          throw error;
        } finally {
          if (!client) connection.release();
        }
      },
    };
  }
  return {
    ...queries(),
    migrate: () => pool.query(`alter table author add bio text; ${MIGRATION}`),
    close: () => pool.end(),
  };
}
