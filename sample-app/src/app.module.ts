import { Module } from '@nestjs/common';
import { CacheModule } from 'nestjs-cached';
import { redisStore } from 'nestjs-cached/redis';
import { CitiesController } from './cities/cities.controller.js';
import { CitiesService } from './cities/cities.service.js';
import { Database } from './database.js';
import { StatsController } from './stats.controller.js';

const url = process.env.REDIS_URL;

@Module({
  // With no store, entries live in this process's memory.
  imports: [CacheModule.forRoot(url ? { store: redisStore({ url, prefix: 'city-finder' }) } : {})],
  controllers: [CitiesController, StatsController],
  providers: [CitiesService, Database],
})
export class AppModule {}
