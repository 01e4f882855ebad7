export interface Setup {
  /** How the cache learns of writes. With 'none', the application has no cache. */
  invalidation: 'none' | 'follow' | 'tables' | 'oracle';
  databaseUrl: string;
  /** Without it, the store is memory. */
  redisUrl?: string;
  showsWarnings?: boolean;
}

/** What the benchmark asked of this process. */
export const setup = JSON.parse(process.argv[2]) as Setup;
