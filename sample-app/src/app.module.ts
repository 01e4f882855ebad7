import { Module } from '@nestjs/common';
import { CacheModule } from 'nestjs-cached';
import { CacheInspectorModule } from 'nestjs-cached/inspector';
import { redisStore } from 'nestjs-cached/redis';
import { CitiesController } from './cities/cities.controller.js';
import { CitiesService } from './cities/cities.service.js';
import { Database } from './database.js';
import { inspector } from './inspector.js';
import { StatsController } from './stats.controller.js';

const url = process.env.REDIS_URL;

@Module({
  imports: [
    // With no store, entries live in this process's memory.
    CacheModule.forRoot(url ? { store: redisStore({ url, prefix: 'city-finder' }) } : {}),
    ...(inspector ? [CacheInspectorModule.forRoot(inspector)] : []),
  ],
  controllers: [CitiesController, StatsController],
  providers: [CitiesService, Database],
})
export class AppModule {}
