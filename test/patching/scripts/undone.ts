// An application that needs every patch. Prints those that are in place, before and after it closes.
import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire, Module } from 'node:module';
import compress from '@fastify/compress';
import {
  EntityFactory,
  EntityLoader,
  EntityManager,
  IdentityMap,
  Reference,
  SerializationContext,
  UnitOfWork,
} from '@mikro-orm/core';
import { Controller, Get } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import DataLoader from 'dataloader';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { CacheModule, CacheResponse } from '../../../lib/index.js';
import { postgres } from '../../../lib/postgres/index.js';

const [url] = process.argv.slice(2);
const source = new DataSource({ type: 'postgres', url, cache: true });
const client = new pg.Client(url);
await client.connect();
const { PgPreparedQuery } = createRequire(import.meta.url)('drizzle-orm/pg-core');
const classes = [
  ...[pg.Client, Object.getPrototypeOf(pg.Pool), Module, AsyncLocalStorage, DataLoader],
  ...[
    EntityManager,
    IdentityMap,
    UnitOfWork,
    EntityFactory,
    EntityLoader,
    Reference,
    PgPreparedQuery,
  ],
  ...[DataSource, source.queryResultCache!.constructor],
];
const holders: object[] = [
  client.connection,
  SerializationContext,
  ...classes.map((type) => type.prototype),
];
const functions = () =>
  holders
    .flatMap((holder) => Object.values(Object.getOwnPropertyDescriptors(holder)))
    .flatMap(({ value }) => (typeof value === 'function' ? [value] : []));
const patches = () => [
  ...new Set(functions().flatMap(({ name }) => /^nestjs-cached: (.*)/.exec(name)?.[1] ?? [])),
];
const originals = functions();

@Controller()
class Routes {
  @Get() @CacheResponse({ refreshAhead: true }) async text() {
    await client.query('select 1');
    return 'text '.repeat(1000);
  }
}

const imports = [CacheModule.forRoot({ follow: postgres() })];
const providers = [{ provide: DataSource, useValue: source }];
const app = await NestFactory.create<NestFastifyApplication>(
  { module: class App {}, imports, providers, controllers: [Routes] },
  new FastifyAdapter(),
  { logger: false },
);
await app.register(compress as never);
const fastify = app.getHttpAdapter().getInstance();
const hooks = new Set<object>();
fastify.addHook('onResponse', async (request) => {
  const key = Object.getOwnPropertySymbols(request).find((one) => /context/.test(String(one)));
  hooks.add(Reflect.get(request, key!).onSend);
});
await app.listen(0, '127.0.0.1');
for (let count = 0; count < 3; count++) await (await fetch(await app.getUrl())).text();

holders.push(...hooks);
const whileOpen = patches();
await app.close();
const afterClose = patches();
const isRestored = originals.every((original, index) => functions()[index] === original);
await client.end();
console.log(JSON.stringify({ whileOpen, afterClose, isRestored }));
