import { Module } from '@nestjs/common';
import { CacheModule } from 'nestjs-cached';
import { CacheInspectorModule } from 'nestjs-cached/inspector';
import { postgres } from 'nestjs-cached/postgres';
import { redisStore } from 'nestjs-cached/redis';
import { CitiesController } from './cities/cities.controller.js';
import { CitiesService } from './cities/cities.service.js';
import { DatabaseModule } from './database/database.module.js';
import { inspector } from './inspector.js';
import { StatsController } from './stats.controller.js';

const redisUrl = process.env.REDIS_URL;

@Module({
  imports: [
    CacheModule.forRoot({
      // A write to the database invalidates the methods and routes that read what it changed.
      follow: postgres(),
      // With no store, entries live in this process's memory.
      store: redisUrl ? redisStore({ url: redisUrl, prefix: 'city-finder' }) : undefined,
    }),
    DatabaseModule,
    ...(inspector ? [CacheInspectorModule.forRoot(inspector)] : []),
  ],
  controllers: [CitiesController, StatsController],
  providers: [CitiesService],
})
export class AppModule {}
