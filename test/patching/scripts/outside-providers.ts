// An ORM that is loaded after the start and is in no provider. Prints what a cached read gives after a write.
import { createRequire } from 'node:module';
import pg from 'pg';
import { startApplication } from './application.js';

const [url, which] = process.argv.slice(2);
const require = createRequire(import.meta.url);
const { app, cache, warnings } = await startApplication();
const pool = new pg.Pool({ connectionString: url });
const saved = new Map<string, unknown>();

async function drizzleFrom(load: (name: string) => Promise<Record<string, CallableFunction>>) {
  const { drizzle } = await load('drizzle-orm/node-postgres');
  const { pgTable, text } = await load('drizzle-orm/pg-core');
  const db = drizzle({
    client: pool,
    cache: {
      strategy: () => 'all',
      get: async (key: string) => saved.get(key),
      put: async (key: string, rows: unknown) => saved.set(key, rows),
    },
  });
  return () => db.select().from(pgTable('author', { name: text() }));
}

const ORMS: Record<string, () => Promise<() => Promise<{ name?: string }[]>>> = {
  'Drizzle, required': () => drizzleFrom(async (name) => require(name)),
  'Drizzle, imported': () => drizzleFrom((name) => import(name)),

  async 'TypeORM, imported'() {
    const { DataSource } = await import('typeorm');
    const provider = () => ({
      connect() {},
      getFromCache: async ({ query }: { query: string }) => saved.get(query),
      storeInCache: async (result: { query: string }) => saved.set(result.query, result),
      isExpired: () => false,
    });
    const source = new DataSource({
      type: 'postgres',
      url,
      cache: { provider: provider as never },
    });
    await source.initialize();
    return () => source.createQueryBuilder().from('author', 'a').cache(true).getRawMany();
  },

  async 'MikroORM, imported'() {
    const { EntitySchema, MikroORM } = await import('@mikro-orm/postgresql');
    const properties = { id: { type: 'number', primary: true }, name: { type: 'text' } } as const;
    const author = new EntitySchema<{ id: number; name: string }>({ name: 'Author', properties });
    const adapter = class {
      get = (key: string) => saved.get(key);
      set = (key: string, rows: unknown) => saved.set(key, rows);
    } as never;
    const orm = await MikroORM.init({
      entities: [author],
      clientUrl: url,
      resultCache: { adapter },
    });
    return () => orm.em.fork().findAll(author, { cache: true });
  },
};

const authors = await ORMS[which]();
const read = () =>
  cache.getOrLoad('name', async () => {
    await pool.query('select * from article');
    return (await authors())[0].name;
  });
await authors();
await pool.query("update author set name = 'New'");
const names = [await read()];
saved.clear();
names.push(await read());
await app.close();
process.stdout.write(JSON.stringify({ names, warnings }), () => process.exit());
