import { afterEach } from '@jest/globals';
import { Cached, type CacheModuleOptions } from '../../lib/index.js';
import { startProxy } from '../stores/redis/proxy.js';
import { useApps } from '../support/cached-app.js';
import type { Connection, Pool, PoolOptions, Runner, Statement, Subject } from './subject.js';

export type Harness = ReturnType<typeof useSubject>;

/** Starts applications that follow the subject, and ends their pools after each test. */
export function useSubject(subject: Subject) {
  const apps = useApps(() => ({ follow: subject.follow(), ttl: '1h' }));
  const pools: Pool[] = [];
  const proxies: Awaited<ReturnType<typeof startProxy>>[] = [];
  afterEach(async () => {
    for (const proxy of proxies) proxy.release();
    await Promise.all(pools.splice(0).map((pool) => pool.end()));
    for (const proxy of proxies.splice(0)) proxy.stop();
  });

  function newPool(options: Partial<PoolOptions> = {}) {
    const pool = subject.newPool({ max: 4, port: subject.port(), ...options });
    pools.push(pool);
    return pool;
  }

  /** A proxy in front of the database, which can hold its answers back. */
  async function newProxy() {
    const proxy = await startProxy(subject.port());
    proxies.push(proxy);
    const holdAnswers = () => proxy.hold((_, direction) => direction === 'reply');
    return { ...proxy, port: Number(new URL(proxy.url).port), holdAnswers };
  }

  /** An application whose one cached method runs any statement, on fresh rows. */
  async function startReader(options?: CacheModuleOptions, poolOptions?: Partial<PoolOptions>) {
    await subject.reset();
    const pool = newPool(poolOptions);
    class Reader {
      loads = 0;

      @Cached({ key: (statement: Statement) => statement })
      async read(statement: Statement, on: Runner = pool) {
        this.loads++;
        return on.run(statement);
      }
    }
    const started = await apps.serve(Reader, options);
    return { ...started, reader: started.service, pool };
  }

  async function inTransaction<T>(
    pool: Pool,
    work: (connection: Connection) => Promise<T>,
    { begin = subject.statements.begin, end = subject.statements.commit } = {},
  ) {
    const connection = await pool.connect();
    try {
      await connection.run(begin);
      return await work(connection);
    } finally {
      await connection.run(end).finally(() => connection.release());
    }
  }

  return { ...apps, statements: subject.statements, newPool, newProxy, startReader, inTransaction };
}

export function gate() {
  let open!: () => void;
  return Object.assign(new Promise<void>((resolve) => (open = resolve)), { open });
}

/** The rows that `nameOf` gives. */
export const named = (name: string) => [{ name }];
