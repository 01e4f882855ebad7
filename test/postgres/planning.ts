import { afterAll, beforeAll } from '@jest/globals';
import { loadModule, parseSync } from 'libpg-query';
import pg from 'pg';
import { Catalog } from '../../lib/postgres/dialect/catalog/catalog.js';
import { CATALOG_QUERY } from '../../lib/postgres/dialect/catalog/queries.js';
import { statedFunctions } from '../../lib/postgres/dialect/catalog/stated-functions.js';
import { Parser } from '../../lib/postgres/dialect/sql/parser.js';
import { type PostgresServer, startPostgres } from '../support/postgres.js';

export async function readCatalog(client: pg.Client) {
  const results = (await client.query({ text: CATALOG_QUERY, rowMode: 'array' })) as unknown;
  const [version, rows] = (results as pg.QueryResult[]).slice(-2).map(({ rows }) => rows[0][0]);
  return { version: version as string, rows, json: JSON.stringify(rows) };
}

export function planOf(sql: string, catalog: Catalog) {
  const [statement] = new Parser(parseSync).statementsOf(sql)!;
  if (statement.kind !== 'query') throw new Error(`This is a ${statement.kind}: ${sql}`);
  return statement.query.plan(catalog, undefined);
}

/** Starts a PostgreSQL for the file, to plan statements against real catalogs. */
export function usePlanning() {
  let server: PostgresServer;
  const clients: pg.Client[] = [];
  beforeAll(async () => {
    [server] = await Promise.all([startPostgres(), loadModule()]);
  }, 120_000);
  afterAll(async () => {
    await Promise.all(clients.map((client) => client.end()));
    await server.stop();
  });

  async function connect(schema: string) {
    const client = new pg.Client(await server.createDatabase(schema));
    clients.push(client);
    await client.connect();
    return client;
  }

  /** Gives a function that tells the effects of a statement in a database with this schema. */
  function useSchema(schema: string) {
    let rows: ConstructorParameters<typeof Catalog>[0];
    beforeAll(async () => {
      ({ rows } = await readCatalog(await connect(schema)));
    }, 60_000);
    return (sql: string, functions = {}) =>
      planOf(sql, new Catalog(rows, statedFunctions(functions, 'functions'))).effects;
  }

  return { connect, useSchema };
}
