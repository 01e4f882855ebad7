import { join } from 'node:path';
import { Dependencies } from '../../core/dependencies.js';
import { ownValue } from '../../patching/instances.js';
import { ignore } from '../../util/awaitable.js';
import { inherits, type Library, type Patcher } from './library.js';

interface PreparedQuery {
  queryWithCache: (text: string, values: unknown[], send: () => unknown) => Promise<unknown>;
}

interface Session {
  prepareQuery(query: { sql: string; params: unknown[] }): PreparedQuery;
  readonly cache?: object;
}

const SESSION = /[\\/]drizzle-orm[\\/]node-postgres[\\/]session\.js$/;
const KIND = Symbol.for('drizzle:entityKind');

const WARNING =
  "Drizzle's cache answered one of its queries, with rows that may have changed since. Such loads " +
  'are not stored. Give that query .$withCache(false).';

/** A query that ends without having been sent was answered by the `cache` of its database. */
export const DRIZZLE: Library = {
  name: 'Drizzle',
  package: { name: 'drizzle-orm', main: 'pg-core/session.cjs' },
  textInBundle: /\.cacheConfig\.[a]utoInvalidate/,

  moduleBeside: (file) => (SESSION.test(file) ? join(file, '../../pg-core/session.js') : undefined),

  watchExports(exports, patcher) {
    const { prototype } = (exports as { PgPreparedQuery: { prototype: object } }).PgPreparedQuery;
    // Before 0.44 there is no cache, and the constructor takes the query alone.
    if (prototype.constructor.length > 1) watch(prototype as PreparedQuery, patcher);
  },

  watchInstance(instance, patcher) {
    // `withReplicas` returns a plain object, so a database is known by its session.
    const session = ownValue(instance, 'session');
    const isDrizzle =
      typeof session === 'object' &&
      session !== null &&
      inherits(session, 'prepareQuery') &&
      KIND in session.constructor;
    if (isDrizzle && hasCache(session as Session))
      watch((session as Session).prepareQuery({ sql: '', params: [] }), patcher);
    return isDrizzle;
  },
};

function hasCache({ cache }: Session): boolean {
  return cache !== undefined && Reflect.get(cache.constructor, KIND) !== 'NoopCache';
}

function watch(query: PreparedQuery, patcher: Patcher): void {
  patcher.wrap('drizzle cache', query, 'queryWithCache', (original) => {
    if (!sendsThroughCallback(original)) throw new TypeError('The callback was not called.');
    return function (this: unknown, text, values, send, ...rest) {
      const load = Dependencies.current();
      if (load === undefined) return original.call(this, text, values, send, ...rest);
      let isSent = false;
      const noteAndSend = (): unknown => {
        isSent = true;
        return send();
      };
      return original.call(this, text, values, noteAndSend, ...rest).then((rows) => {
        if (!isSent) patcher.refuse(load, 'result-cache', WARNING);
        return rows;
      });
    };
  });
}

/** Tries a query that has no cache, which must call back at once. */
function sendsThroughCallback(queryWithCache: PreparedQuery['queryWithCache']): boolean {
  let isSent = false;
  queryWithCache.call({}, '', [], () => (isSent = true)).catch(ignore);
  return isSent;
}
