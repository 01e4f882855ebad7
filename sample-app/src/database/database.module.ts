import { Logger, Module, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { Pool } from 'pg';
import { EmbeddedPostgres } from './embedded-postgres.js';
import { seed } from './seed.js';

const logger = new Logger('Database');

async function createPool(embedded: EmbeddedPostgres): Promise<Pool> {
  const connectionString = process.env.DATABASE_URL;
  const pool = new Pool(connectionString ? { connectionString } : await embedded.start());
  // Without a listener, a restart of the database would end this process.
  return pool.on('error', (error) => logger.warn(`Lost an idle connection: ${error.message}`));
}

/** Provides an ordinary `pg` pool. Nothing here knows of the cache. */
@Module({
  providers: [
    EmbeddedPostgres,
    { provide: Pool, inject: [EmbeddedPostgres], useFactory: createPool },
  ],
  exports: [Pool],
})
export class DatabaseModule implements OnModuleInit, OnApplicationShutdown {
  constructor(
    private readonly pool: Pool,
    private readonly embedded: EmbeddedPostgres,
  ) {}

  async onModuleInit(): Promise<void> {
    await seed(this.pool).catch((cause: unknown) => {
      const advice = 'Check DATABASE_URL, or unset it to use the embedded Postgres.';
      throw new Error(`Could not set up the table "cities". ${advice}`, { cause });
    });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.pool.end();
    await this.embedded.stop();
  }
}
