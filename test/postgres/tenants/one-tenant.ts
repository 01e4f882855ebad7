// An application that sees one tenant. It prints what a cached method gives, and how often it has loaded.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { Cached, CacheModule } from '../../../lib/index.js';
import { postgres } from '../../../lib/postgres/index.js';
import { redisStore } from '../../../lib/stores/redis/index.js';

const { url, redis, prefix, local, enter, read } = JSON.parse(process.argv[2]);
const pool = new pg.Pool({ connectionString: url, max: 1 });
let loads = 0;

class Service {
  @Cached()
  async find() {
    loads++;
    return (await pool.query<{ owner: string }>(read as string)).rows
      .map(({ owner }) => owner)
      .join();
  }
}

const store = redisStore({ url: redis, prefix, local, timeout: 10_000 });
const warnings: string[] = [];
const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [CacheModule.forRoot({ follow: postgres(), store, ttl: '1h' })],
    providers: [Service],
  },
  { logger: { log() {}, warn: (text) => warnings.push(text), error: console.error } },
);
if (enter) await pool.query(enter);
const owners = new Set<string>();
for (let i = 0; i < 5; i++) owners.add(await app.get(Service).find());
await Promise.all([app.close(), pool.end()]);
console.log(JSON.stringify({ owners: [...owners], loads, warnings }));
