import { Dependencies } from '../../core/dependencies.js';
import { inherits, type Library, notUnderstood, type Patcher } from './library.js';

/** The public interface of the caches in the database and in Redis, and of a provider of the user's. */
interface QueryResultCache {
  isExpired: (...args: unknown[]) => unknown;
}

interface DataSource {
  createQueryRunner: (this: DataSource, ...args: unknown[]) => unknown;
  readonly queryResultCache?: Partial<QueryResultCache>;
}

const WARNING =
  "TypeORM's query result cache answered one of its queries, with rows that may have changed since. " +
  'Such loads are not stored. Give that query "cache: false".';

/**
 * A query with `cache` asks its DataSource's cache whether the saved result has expired, and uses the
 * result if not. Each query needs a QueryRunner first, which is how we come to know each DataSource.
 */
export const TYPEORM: Library = {
  name: 'TypeORM',
  package: { name: 'typeorm', main: 'index.js' },
  textInBundle: /\.queryResultCache\.[i]sExpired\(/,

  watchExports(exports, patcher) {
    watch((exports as { DataSource: { prototype: DataSource } }).DataSource.prototype, patcher);
  },

  watchInstance(instance, patcher) {
    if (!inherits(instance, 'createQueryRunner', 'createEntityManager')) return false;
    watch(Object.getPrototypeOf(instance) as DataSource, patcher);
    watchCacheOf(instance as DataSource, patcher);
    return true;
  },
};

function watch(prototype: DataSource, patcher: Patcher): void {
  patcher.wrap(
    'typeorm cache',
    prototype,
    'createQueryRunner',
    (createQueryRunner) =>
      function (...args) {
        watchCacheOf(this, patcher);
        return createQueryRunner.apply(this, args);
      },
  );
}

function watchCacheOf({ queryResultCache: cache }: DataSource, patcher: Patcher): void {
  if (!cache) return;
  if (typeof cache.isExpired !== 'function') {
    const load = Dependencies.current();
    if (load) patcher.refuse(load, 'patch-failed', notUnderstood(TYPEORM.name));
    return;
  }
  patcher.wrap(
    'typeorm cache',
    cache as QueryResultCache,
    'isExpired',
    (isExpired) =>
      function (this: unknown, ...args) {
        const hasExpired = isExpired.apply(this, args);
        const load = Dependencies.current();
        if (load && !hasExpired) patcher.refuse(load, 'result-cache', WARNING);
        return hasExpired;
      },
  );
}
