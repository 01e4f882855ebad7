import { bundle } from '../follow/bundle.mjs';

const SCHEMA = `
  create table account (id integer primary key);
  insert into account select generate_series(0, 9999)`;

/** Starts a PostgreSQL on loopback, with the tests' helper, and gives it one table. */
export async function startPostgres() {
  const helper = await import(await bundle('test/support/postgres.ts', 'bench-postgres'));
  const server = await helper.startPostgres();
  return { server, url: await server.createDatabase(SCHEMA) };
}
