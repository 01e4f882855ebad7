import { Module } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { prismaExtension } from 'nestjs-cached/postgres';
import type { Setup } from '../../app/setup.js';
import { TrackerService } from '../../app/tracker.service.js';
import { PrismaClient } from './.cache/client.js';
import { PrismaTracker } from './service.js';

@Module({
  providers: [{ provide: TrackerService, useClass: PrismaTracker }],
  exports: [TrackerService],
})
class OrmModule {}

function connect({ databaseUrl, invalidation }: Setup) {
  const client = new PrismaClient({ adapter: new PrismaPg({ connectionString: databaseUrl }) });
  return invalidation === 'follow' ? client.$extends(prismaExtension()) : client;
}

export const ormModule = (setup: Setup) => ({
  module: OrmModule,
  providers: [{ provide: PrismaClient, useFactory: () => connect(setup) }],
});
