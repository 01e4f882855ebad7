import type { DriverHost, Pool } from '../../../follow/driver.js';
import { currentLoad, runInLoad } from '../../../follow/load.js';
import { noteCaller } from '../../../patching/callers.js';
import { now } from '../../../time/clock.js';
import type { PgClient, PgPool } from './pg.js';

/** The callers that wait for a connection of one `Pool`, oldest first. */
class PoolQueue implements Pool {
  readonly waiters = new Set<{ readonly since: number }>();

  constructor(private readonly pool: PgPool) {}

  hasWaiterFor(ms: number): boolean {
    const timeout = Number(this.pool.options?.connectionTimeoutMillis) || Infinity;
    for (const { since } of this.waiters) return now() - since >= Math.min(ms, timeout / 2);
    return false;
  }
}

/** A new connection may take long, but it does not wait for any transaction to end. */
function connectsAtOnce({ idleCount, totalCount = Infinity, options }: PgPool): boolean {
  return idleCount === 0 && totalCount < Number(options?.max);
}

/** Knows the pool of each client, and who waits for one. */
export class Pools {
  private readonly queues = new WeakMap<PgPool | PgClient, PoolQueue>();

  constructor(private readonly host: Pick<DriverHost, 'waitsForPool'>) {}

  of(client: PgClient): Pool | undefined {
    return this.queues.get(client);
  }

  readonly wrapConnect = (connect: PgPool['connect']): PgPool['connect'] => {
    const { host, queues } = this;
    return function (callback) {
      noteCaller();
      const queue = queues.get(this) ?? new PoolQueue(this);
      const waiter = { since: now() };
      const load = currentLoad();
      const queuedLoad = connectsAtOnce(this) ? undefined : load;
      const stopWaiting = (client?: PgClient): void => {
        if (!queue.waiters.delete(waiter)) return;
        if (client) queues.set(client, queue);
        if (queuedLoad) host.waitsForPool(queuedLoad, -1);
      };
      queues.set(this, queue);
      queue.waiters.add(waiter);
      if (queuedLoad) host.waitsForPool(queuedLoad, 1);
      const ask = (): Promise<PgClient> | undefined => {
        if (!callback) {
          const connected = connect.call(this);
          connected?.then(stopWaiting, () => stopWaiting());
          return connected;
        }
        // A full pool calls back from the code that released a connection, in that caller's context.
        return connect.call(this, (error, client, ...rest) => {
          stopWaiting(client);
          runInLoad(load, () => callback(error, client, ...rest));
        });
      };
      try {
        // What the application sends to set up a new connection is no part of the load that asked for it.
        return runInLoad(undefined, ask);
      } catch (error) {
        // A new client throws if it cannot read its options, such as the file of a certificate.
        stopWaiting();
        throw error;
      }
    };
  };
}
