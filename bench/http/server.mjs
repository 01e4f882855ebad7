// One contender in one set-up on one adapter, in a process of its own. It tells its parent the port.
import 'reflect-metadata';
import { gzipSync } from 'node:zlib';
import { Controller, Get, Module, Res } from '@nestjs/common';
import { APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { tap } from 'rxjs';
import { BODIES } from './bodies.mjs';
import { SETUPS } from './setups.mjs';

const [platform, setup, contender] = process.argv.slice(2);
const { body: bodyName, isObserved, encoding } = SETUPS[setup];
const body = BODIES[bodyName];
const HOUR = 3_600_000;

const ADAPTERS = {
  Express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  Fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
};

const COMPRESSORS = {
  Express: async (app) => app.use((await import('compression')).default()),
  Fastify: async (app) => app.register((await import('@fastify/compress')).default),
};

/** Sees each value and leaves it alone, as one that logs or times requests does. */
const observer = { intercept: (_context, next) => next.handle().pipe(tap(() => {})) };

async function metadata() {
  if (contender === 'ceiling') return {};
  const { CacheInterceptor, CacheModule } = await (contender === 'official'
    ? import('@nestjs/cache-manager')
    : import('../../dist/esm/index.js'));
  const outer = isObserved ? [{ provide: APP_INTERCEPTOR, useValue: observer }] : [];
  return {
    imports: [(CacheModule.forRoot ?? CacheModule.register).call(CacheModule, { ttl: HOUR })],
    providers: [...outer, { provide: APP_INTERCEPTOR, useClass: CacheInterceptor }],
  };
}

/** The least that a Nest route can do: no interceptor, and its bytes and ETag at hand. */
function sendingReadyBytes() {
  const json = Buffer.from(JSON.stringify(body));
  const bytes = encoding ? gzipSync(json) : json;
  return (response) => {
    response.header('content-type', 'application/json; charset=utf-8');
    if (encoding) response.header('content-encoding', encoding);
    response.header('etag', 'W/"ready"').send(bytes);
  };
}

function Bodies() {}
const value = contender === 'ceiling' ? sendingReadyBytes() : () => body;
Bodies.prototype.rows = value;
if (contender === 'ceiling') Res()(Bodies.prototype, 'rows', 0);
Get('rows')(Bodies.prototype, 'rows', { value });
Controller()(Bodies);

function App() {}
Module({ ...(await metadata()), controllers: [Bodies] })(App);

const app = await NestFactory.create(App, await ADAPTERS[platform](), {
  logger: ['error', 'warn'],
});
if (encoding) await COMPRESSORS[platform](app);
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.send(app.getHttpServer().address().port);
