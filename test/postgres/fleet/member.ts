// One process of a fleet. It runs this build, or a release by its entry points, and does what its parent asks.
import 'reflect-metadata';
import { Controller, Get, type INestApplication, Param, UseInterceptors } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { READS, type Way } from './reads.js';

const urls = process.argv.slice(2);
const entryPoint = <T>(index: number, current: () => Promise<T>): Promise<T> =>
  urls.length > 0 ? import(urls[index]) : current();
const { Cached, CacheInterceptor, CacheModule, CacheService } = await entryPoint(
  0,
  () => import('../../../lib/index.js'),
);
const { postgres, invalidateTable } = await entryPoint(
  1,
  () => import('../../../lib/postgres/index.js'),
);
const { redisStore } = await entryPoint(2, () => import('../../../lib/stores/redis/index.js'));

let app: INestApplication | undefined;
let pool: pg.Pool;
let loads = 0;
let isInTransaction = false;

/** A process cannot read the catalog inside a transaction. */
async function load(name: string) {
  loads++;
  const client = await pool.connect();
  if (isInTransaction) await client.query('begin');
  const { rows } = await client.query(READS[name]);
  if (isInTransaction) await client.query('commit');
  client.release();
  return rows;
}

class Reader {
  @Cached() read(name: string) {
    return load(name);
  }
}

@Controller()
@UseInterceptors(CacheInterceptor)
class Routes {
  @Get(':name') read(@Param('name') name: string) {
    return load(name);
  }
}

const WAYS: Record<Way, (name: string) => Promise<unknown>> = {
  method: (name) => app!.get(Reader).read(name),
  route: async (name) => (await fetch(`${await app!.getUrl()}/${name}`)).json(),
  getOrLoad: (name) => app!.get(CacheService).getOrLoad(name, () => load(name)),
};

const commands = {
  async start(url: string, redis: { url: string; prefix: string }) {
    const store = redisStore({ ...redis, timeout: 20_000 });
    const imports = [CacheModule.forRoot({ follow: postgres(), store, ttl: '1h' })];
    const module = { module: class App {}, imports, providers: [Reader], controllers: [Routes] };
    app = await NestFactory.create(module, { logger: ['error'], forceCloseConnections: true });
    await app.listen(0, '127.0.0.1');
    pool = new pg.Pool({ connectionString: url });
  },
  async stop() {
    await pool.end();
    await app?.close();
  },
  async read(way: Way, name: string, inTransaction = false) {
    const before = loads;
    isInTransaction = inTransaction;
    return { rows: await WAYS[way](name), isHit: loads === before };
  },
  async run(sql: string) {
    await pool.query(sql);
  },
  invalidateTable: (table: string, key?: number) => invalidateTable(table, key),
};

export type Commands = typeof commands;

process.on('message', async ([name, ...args]: [keyof Commands, ...unknown[]]) => {
  const value: unknown = await Reflect.apply(commands[name], undefined, args);
  process.send!({ value });
});
process.send!({});
