import { Dependencies } from '../../../core/dependencies.js';
import { wrapMethod } from '../../../patching/wrap-method.js';
import { type PgClient, type PgModule, type PgPool, type PgQuery, queueOf } from './pg.js';

export interface PatchListener {
  /** While it returns a promise, no query is sent. */
  notReady(): Promise<unknown> | undefined;
  /** Called in the async context of the query's caller, and maybe again later in another. */
  queued(client: PgClient, query: PgQuery): void;
  /** A load has begun (1) or ceased (-1) to wait for a connection of a `Pool`. */
  waitsForPool(load: Dependencies, change: number): void;
}

/** Changes the prototypes, so it reaches the clients and pools that exist already. Returns the undo. */
export function patch(pg: PgModule, listener: PatchListener): () => void {
  const undoClient = wrapMethod(pg.Client.prototype, '_pulseQueryQueue', (pulse) => {
    return function (this: PgClient) {
      const query = queueOf(this).at(-1);
      const notReady = query && listener.notReady();
      if (notReady) {
        void notReady.then(() => this._pulseQueryQueue());
        return;
      }
      // The query goes first, so that we parse its text while the server works.
      pulse.call(this);
      if (query) listener.queued(this, query);
    };
  });

  // A full pool calls back from the code that released a connection, in that caller's context.
  const undoPool = wrapMethod(pg.Pool.prototype, 'connect', (connect) => {
    return function (this: PgPool, callback) {
      const load = Dependencies.current();
      if (load) listener.waitsForPool(load, 1);
      const stopWaiting = (): void => load && listener.waitsForPool(load, -1);
      if (callback) {
        return connect.call(this, (...results) => {
          stopWaiting();
          Dependencies.runIn(load, () => callback(...results));
        });
      }
      const connected = connect.call(this);
      if (load) connected?.then(stopWaiting, stopWaiting);
      return connected;
    };
  });
  return () => {
    undoClient();
    undoPool();
  };
}
