import { Dependencies } from '../../core/dependencies.js';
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
  const undoClient = wrap(pg.Client.prototype, '_pulseQueryQueue', (pulse) => {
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
  const undoPool = wrap(pg.Pool.prototype, 'connect', (connect) => {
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

/** Wraps a method where it is defined. If a tracer has wrapped ours since, the undo only turns it off. */
function wrap<Name extends string, Holder extends Record<Name, (...args: never[]) => unknown>>(
  prototype: Holder,
  name: Name,
  wrapper: (original: Holder[Name]) => Holder[Name],
): () => void {
  let holder = prototype;
  while (!Object.hasOwn(holder, name)) holder = Object.getPrototypeOf(holder) as Holder;
  const original = holder[name];
  let current = wrapper(original);
  const installed = function (this: unknown, ...args: never[]): unknown {
    return current.apply(this, args);
  } as Holder[Name];
  holder[name] = installed;
  return () => {
    current = original;
    if (holder[name] === installed) holder[name] = original;
  };
}
