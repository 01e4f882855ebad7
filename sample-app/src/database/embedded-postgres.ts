import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { Injectable, Logger } from '@nestjs/common';
import type { PoolConfig } from 'pg';

const HOST = '127.0.0.1';

/** Postgres inside this process, so that the sample needs no server. Your app can do without it. */
@Injectable()
export class EmbeddedPostgres {
  private readonly logger = new Logger(EmbeddedPostgres.name);
  private server: PGLiteSocketServer | undefined;

  /** Serves an empty database on a free port, and returns the settings of a pool for it. */
  async start(): Promise<PoolConfig> {
    this.logger.log('Starting Postgres, which takes a few seconds...');
    // After an error, the pool opens its next connection before the last one has closed.
    const maxConnections = 10;
    this.server = new PGLiteSocketServer({ db: new PGlite(), host: HOST, port: 0, maxConnections });
    await this.server.start();

    const port = Number(this.server.getServerConn().split(':')[1]);
    // PGlite has one session, so queries must take turns on one connection.
    return { host: HOST, port, user: 'postgres', database: 'postgres', ssl: false, max: 1 };
  }

  async stop(): Promise<void> {
    await this.server?.stop();
    await this.server?.db.close();
  }
}
