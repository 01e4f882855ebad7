import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll } from '@jest/globals';
import { Cached } from '../../../lib/index.js';
import { postgres } from '../../../lib/postgres/index.js';
import { type PostgresServer, startPostgres } from '../../support/postgres.js';
import { load, type Queries, rowsOf, SCHEMA } from './adapters/adapter.js';

export const IDS = Array.from({ length: 20 }, (_, index) => index + 1);
export const ROWS = rowsOf(IDS.length);
export const poolSize = 2;

/** The ORMs come from Node's loader, so their `pg` is not the copy that Jest would give us. */
export const following = () => ({
  follow: postgres({ pg: load('pg') as object }),
  ttl: '1h' as const,
});

/** Starts a PostgreSQL for the file, and returns a maker of databases. */
export function useDatabases(): (sql?: string) => Promise<string> {
  let server: PostgresServer;
  beforeAll(async () => {
    server = await startPostgres();
  }, 120_000);
  afterAll(() => server.stop());
  return (sql = `${SCHEMA}; ${ROWS}`) => server.createDatabase(sql);
}

/** Some ORMs return a thenable that sends nothing until it is awaited. It is passed on as it is. */
export class Blog {
  loads = 0;
  private readonly transactions = new AsyncLocalStorage<Queries>();

  constructor(private readonly orm: Queries) {}

  @Cached() author(id: number) {
    return this.loading().author(id);
  }

  @Cached() authorByEmail(email: string) {
    return this.loading().authorByEmail(email);
  }

  @Cached() article(id: number) {
    return this.loading().article(id);
  }

  @Cached() authors() {
    return this.loading().authors();
  }

  async nameOf(id: number) {
    return (await this.author(id))?.name;
  }

  /** The cached methods that `work` calls read through the transaction. */
  transaction<T>(work: (queries: Queries) => Promise<T>): Promise<T> {
    return this.queries().transaction((inner) => this.transactions.run(inner, () => work(inner)));
  }

  outsideTransaction<T>(work: () => T): T {
    return this.transactions.exit(work);
  }

  async loadsOf(work: () => PromiseLike<unknown>): Promise<number> {
    const { loads } = this;
    await work();
    return this.loads - loads;
  }

  private queries(): Queries {
    return this.transactions.getStore() ?? this.orm;
  }

  private loading(): Queries {
    this.loads++;
    return this.queries();
  }
}
