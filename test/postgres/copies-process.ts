// An application with a second copy of a package. It prints what a cached method gives after a write.
import 'reflect-metadata';
import { Module } from 'node:module';
import { pathToFileURL } from 'node:url';
import { NestFactory } from '@nestjs/core';
import type DataLoader from 'dataloader';
import pg from 'pg';
import { Cached, CacheModule } from '../../lib/index.js';
import { postgres } from '../../lib/postgres/index.js';

const [url, name, file, when] = process.argv.slice(2);
const importCopy = async () => (await import(pathToFileURL(file).href)).default;
const methods = () => [Reflect.get(Module.prototype, 'load'), pg.Pool.prototype.connect];

const before = methods();
const warnings: string[] = [];
if (when === 'before the start') await importCopy();
const pool = new pg.Pool({ connectionString: url });
const ANN = 'select name from users where id = 1';
let loader: DataLoader<string, string> | undefined;

class Users {
  @Cached()
  async ann(key: number) {
    const { rows } = await pool.query('select $1::int', [key]);
    return { ...rows[0], name: await (loader?.load(ANN) ?? nameBy(ANN)) };
  }
}
const nameBy = async (sql: string): Promise<string> => (await pool.query(sql)).rows[0].name;

const app = await NestFactory.createApplicationContext(
  {
    module: class App {},
    imports: [CacheModule.forRoot({ follow: postgres() })],
    providers: [Users],
  },
  { logger: { log() {}, warn: (text) => warnings.push(text), error: console.error } },
);
const users = app.get(Users);
for (let key = 1; key < 10; key++) await users.ann(key);

const copy = await importCopy();
const writer: pg.Pool = new (name === 'pg' ? copy : pg).Pool({ connectionString: url });
if (name === 'dataloader') {
  loader = new copy((texts: string[]) => Promise.all(texts.map(nameBy)));
  await loader!.load(ANN);
}
await users.ann(0);
await writer.query("update users set name = 'Anne' where id = 1");
loader?.clearAll();
const answer = await users.ann(0);

await Promise.all([app.close(), pool.end(), writer.end()]);
const isUndone = methods().every((method, i) => method === before[i]);
console.log(JSON.stringify({ name: answer.name, isUndone, warnings }));
