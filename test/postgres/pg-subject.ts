import { afterAll, beforeAll } from '@jest/globals';
import pg from 'pg';
import { postgres } from '../../lib/postgres/index.js';
import type { Runner, Statements, Subject } from '../follow/subject.js';
import { type PostgresServer, runSql, startPostgres } from '../support/postgres.js';
import { ROWS, SCHEMA } from './schema.js';

const STATEMENTS: Statements = {
  nameOf: (id) => `select name from users where id = ${id}`,
  rename: (id, name) => `update users set name = '${name}' where id = ${id}`,
  renameByName: (old, name) => `update users set name = '${name}' where name = '${old}'`,
  insert: (id, name) => `insert into users (id, name) values (${id}, '${name}')`,
  remove: (id) => `delete from users where id = ${id}`,
  begin: 'begin',
  beginSnapshot: 'begin isolation level repeatable read',
  commit: 'commit',
  rollback: 'rollback',
  savepoint: { set: 'savepoint s', undo: 'rollback to s' },
};

/** Starts a PostgreSQL for the file, and describes `pg` on it to the contract suite. */
export function usePg(): Subject {
  let server: PostgresServer;
  let url: string;
  beforeAll(async () => {
    server = await startPostgres();
    // A user has the timeout, since PgBouncer refuses options in a connection's first message.
    url = await server.createDatabase(`${SCHEMA}
      create role impatient login superuser; alter role impatient set lock_timeout = 30`);
  }, 120_000);
  afterAll(() => server.stop());

  return {
    follow: () => postgres(),
    port: () => server.port,
    reset: () => runSql(url, ROWS),
    statements: STATEMENTS,
    newPool({ max, port, isImpatient }) {
      const connectionString = url
        .replace(`:${server.port}/`, `:${port}/`)
        .replace('postgres@', isImpatient ? 'impatient@' : 'postgres@');
      const pool = new pg.Pool({ connectionString, max }).on('error', () => undefined);
      return {
        run: runOn(pool),
        async connect() {
          const client = await pool.connect();
          return { run: runOn(client), release: () => client.release() };
        },
        waitingCount: () => pool.waitingCount,
        end: () => pool.end(),
      };
    },
  };
}

/** A text of several statements gives the rows of each. */
function runOn(on: pg.Pool | pg.PoolClient): Runner['run'] {
  return async (statement) => {
    const result = (await on.query(statement as string)) as pg.QueryResult | pg.QueryResult[];
    return Array.isArray(result) ? result.map(({ rows }) => rows) : result.rows;
  };
}
