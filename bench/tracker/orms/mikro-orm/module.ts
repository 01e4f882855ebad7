import { EntityManager, MikroORM, RequestContext } from '@mikro-orm/postgresql';
import { Inject, type MiddlewareConsumer, Module, type NestModule } from '@nestjs/common';
import type { Setup } from '../../app/setup.js';
import { TrackerService } from '../../app/tracker.service.js';
import { entities } from './entities.js';
import { MikroOrmTracker } from './service.js';

/** Gives each request its own identity map, as @mikro-orm/nestjs does. The guard shares it. */
@Module({
  providers: [{ provide: TrackerService, useClass: MikroOrmTracker }],
  exports: [TrackerService],
})
class OrmModule implements NestModule {
  constructor(@Inject(EntityManager) private readonly em: EntityManager) {}

  configure(consumer: MiddlewareConsumer) {
    const inContext = (_request: unknown, _response: unknown, next: () => void) =>
      RequestContext.create(this.em, next);
    consumer.apply(inContext).forRoutes('{*path}');
  }
}

async function connect({ databaseUrl }: Setup) {
  return (await MikroORM.init({ entities, clientUrl: databaseUrl })).em;
}

export const ormModule = (setup: Setup) => ({
  module: OrmModule,
  providers: [{ provide: EntityManager, useFactory: () => connect(setup) }],
});
