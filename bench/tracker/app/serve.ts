import 'reflect-metadata';
import { randomUUID } from 'node:crypto';
import { Module } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { CacheModule } from 'nestjs-cached';
import { postgres } from 'nestjs-cached/postgres';
import { redisStore } from 'nestjs-cached/redis';
import { TTL } from '../../harness/data.mjs';
import { countStatements, sendCounts } from './counts.js';
import type { Orm } from './orm.js';
import { ReadsController } from './reads.controller.js';
import { setup } from './setup.js';
import { SignInGuard } from './sign-in.guard.js';
import { WritesController } from './writes.controller.js';

function cacheModules({ classes }: Orm) {
  const { invalidation, redisUrl } = setup;
  if (invalidation === 'none') return [];
  const store = redisUrl ? redisStore({ url: redisUrl, prefix: randomUUID() }) : undefined;
  const follow = invalidation === 'follow' ? postgres() : undefined;
  return [CacheModule.forRoot({ store, follow, classes, ttl: TTL })];
}

/** Starts the application on loopback, and tells the parent process its port. */
export async function serve(orm: Orm) {
  @Module({
    imports: [orm.ormModule(setup), ...cacheModules(orm)],
    controllers: [ReadsController, WritesController],
    providers: [{ provide: APP_GUARD, useClass: SignInGuard }],
  })
  class AppModule {}

  const app = await NestFactory.create(AppModule, {
    logger: setup.showsWarnings ? ['error', 'warn'] : ['error'],
  });
  app.use(sendCounts);
  // A connection stays open while the other subjects take their turns.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  countStatements();
  process.once('disconnect', () => process.exit());
  process.send?.(app.getHttpServer().address().port);
}
