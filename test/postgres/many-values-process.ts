// Reads and writes ever new values of a column, and prints the memory in use after each quarter of them.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import pg from 'pg';
import { Cached, CacheModule } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';

const [count, url, redisUrl] = process.argv.slice(2);
const BATCH = 100;
const pool = new pg.Pool({ connectionString: url });
const redis = redisUrl ? new Redis(redisUrl) : undefined;

class Items {
  @Cached({ key: (slot: number) => slot })
  async inLists(_slot: number, lists: number[]) {
    return (await pool.query('select id from items where list = any($1)', [lists])).rows;
  }
}

const store = redisUrl
  ? redisStore({ url: redisUrl, prefix: 'items', timeout: 60_000 })
  : undefined;
const imports = [CacheModule.forRoot({ follow: postgres(), store, ttl: '1h' })];
const module = { module: class App {}, imports, providers: [Items] };
const app = await NestFactory.createApplicationContext(module, { logger: ['warn', 'error'] });

const samples = [];
for (let done = 0; done < Number(count);) {
  const lists = Array.from({ length: BATCH }, () => ++done);
  const slot = (done / BATCH) % 20;
  if ((await app.get(Items).inLists(slot, lists)).length > 0) throw new Error('It is stale.');
  await pool.query('insert into items select n, n from unnest($1::int[]) n returning *', [lists]);
  if (done % (Number(count) / 4) !== 0) continue;
  gc!();
  const redisBytes = /used_memory:(\d+)/.exec((await redis?.info('memory')) ?? '')?.[1] ?? 0;
  samples.push({ heap: process.memoryUsage().heapUsed, redis: Number(redisBytes) });
}
console.log(JSON.stringify(samples));
await Promise.all([app.close(), pool.end(), redis?.quit()]);
