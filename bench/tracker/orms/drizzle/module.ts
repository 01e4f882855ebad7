import { Module } from '@nestjs/common';
import { drizzle } from 'drizzle-orm/node-postgres';
import type { Setup } from '../../app/setup.js';
import { TrackerService } from '../../app/tracker.service.js';
import * as schema from './schema.js';
import { DATABASE, DrizzleTracker } from './service.js';

@Module({
  providers: [{ provide: TrackerService, useClass: DrizzleTracker }],
  exports: [TrackerService],
})
class OrmModule {}

export const ormModule = ({ databaseUrl }: Setup) => ({
  module: OrmModule,
  providers: [{ provide: DATABASE, useFactory: () => drizzle(databaseUrl, { schema }) }],
});
