import { readFileSync } from 'node:fs';
import { after, beforeEach } from 'node:test';
import { startPostgres } from '../../support/postgres.js';
import { type RedisServer, startRedis } from '../../support/redis.js';
import pg from 'pg';

export interface Database {
  /** Runs SQL on a connection that is not the application's. */
  query(sql: string): Promise<void>;
}

/** The SQL on a recipe's page. */
export function tablesOf(recipe: string): string {
  return readFileSync(`.cache/recipes/${recipe}/tables.sql`, 'utf8');
}

/** Points DATABASE_URL at a database that each test finds with only what `sql` makes. */
export async function usePostgres(sql = ''): Promise<Database> {
  const server = await startPostgres();
  process.env.DATABASE_URL = await server.createDatabase();
  const client = new pg.Client(process.env.DATABASE_URL);
  await client.connect();
  const query = async (text: string) => void (await client.query(text));
  beforeEach(() => query(`DROP SCHEMA public CASCADE; CREATE SCHEMA public; ${sql}`));
  after(() => client.end().then(server.stop));
  return { query };
}

/** Points REDIS_URL at a Redis that each test finds empty. */
export async function useRedis(): Promise<RedisServer> {
  const server = await startRedis();
  process.env.REDIS_URL = server.url;
  beforeEach(() => server.command('FLUSHALL'));
  after(() => server.stop());
  return server;
}
