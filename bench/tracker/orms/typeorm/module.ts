import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { Setup } from '../../app/setup.js';
import { TrackerService } from '../../app/tracker.service.js';
import { entities } from './entities.js';
import { TypeOrmTracker } from './service.js';

@Module({
  providers: [{ provide: TrackerService, useClass: TypeOrmTracker }],
  exports: [TrackerService],
})
class OrmModule {}

export const classes = entities;

export const ormModule = ({ databaseUrl }: Setup) => ({
  module: OrmModule,
  imports: [TypeOrmModule.forRoot({ type: 'postgres', url: databaseUrl, entities })],
});
