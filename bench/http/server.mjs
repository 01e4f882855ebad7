// One contender on one adapter, in a process of its own. It tells its parent the port.
import 'reflect-metadata';
import { Controller, Get, Module, Res } from '@nestjs/common';
import { APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { tap } from 'rxjs';
import { BODIES } from './bodies.mjs';

const [platform, contender] = process.argv.slice(2);
const HOUR = 3_600_000;

const ADAPTERS = {
  Express: async () => new (await import('@nestjs/platform-express')).ExpressAdapter(),
  Fastify: async () => new (await import('@nestjs/platform-fastify')).FastifyAdapter(),
};

/** Sees each value and leaves it alone, as one that logs or times requests does. */
const observer = { intercept: (_context, next) => next.handle().pipe(tap(() => {})) };

async function metadata() {
  if (contender === 'ceiling') return {};
  const { CacheInterceptor, CacheModule } = await (contender === 'official'
    ? import('@nestjs/cache-manager')
    : import('../../dist/esm/index.js'));
  const outer = contender === 'observed' ? [{ provide: APP_INTERCEPTOR, useValue: observer }] : [];
  return {
    imports: [(CacheModule.forRoot ?? CacheModule.register).call(CacheModule, { ttl: HOUR })],
    providers: [...outer, { provide: APP_INTERCEPTOR, useClass: CacheInterceptor }],
  };
}

/** The least that a Nest route can do: no interceptor, and its bytes and ETag at hand. */
function sendingReadyBytes(body) {
  const bytes = Buffer.from(JSON.stringify(body));
  return (response) => {
    response.header('content-type', 'application/json; charset=utf-8');
    response.header('etag', 'W/"ready"').send(bytes);
  };
}

function Bodies() {}
for (const [name, body] of Object.entries(BODIES)) {
  const value = contender === 'ceiling' ? sendingReadyBytes(body) : () => body;
  Bodies.prototype[name] = value;
  if (contender === 'ceiling') Res()(Bodies.prototype, name, 0);
  Get(name)(Bodies.prototype, name, { value });
}
Controller()(Bodies);

function App() {}
Module({ ...(await metadata()), controllers: [Bodies] })(App);

const app = await NestFactory.create(App, await ADAPTERS[platform](), {
  logger: ['error', 'warn'],
});
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.send(app.getHttpServer().address().port);
