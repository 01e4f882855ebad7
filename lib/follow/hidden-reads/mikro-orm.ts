import { Dependencies } from '../../core/dependencies.js';
import { inherits, type Library, notUnderstood, type Patcher } from './library.js';

interface Entity {
  readonly __helper?: { readonly __initialized?: boolean };
}

interface IdentityMap {
  store: (entity: Entity) => unknown;
}

interface UnitOfWork {
  getById: (...args: unknown[]) => Entity | undefined;
  getIdentityMap(): IdentityMap;
}

interface EntityManager {
  /** Gives nothing if the query does not use the result cache, and no `data` on a miss. */
  tryCache: (...args: unknown[]) => Promise<{ key?: string; data?: unknown } | undefined>;
  getUnitOfWork(useContext: false): UnitOfWork;
}

interface Exports {
  readonly EntityManager: { readonly prototype: EntityManager };
  readonly IdentityMap: { readonly prototype: IdentityMap };
  readonly UnitOfWork: { readonly prototype: UnitOfWork };
}

const IDENTITY_MAP =
  "MikroORM's identity map gave it an entity that was read before the load began, and may have " +
  'changed since. Such loads are not stored. Read with em.fork(), or with "disableIdentityMap: true".';
const RESULT_CACHE =
  "MikroORM's result cache answered one of its queries, with rows that may have changed since. " +
  'Such loads are not stored. Give that query "cache: false".';

/** An EntityManager answers from its identity map or its result cache, without a statement. */
export const MIKRO_ORM: Library = {
  name: 'MikroORM',
  package: { name: '@mikro-orm/core', main: 'index.js' },
  textInBundle: /Using global EntityManager [i]nstance methods/,

  watchExports(exports, patcher) {
    const { EntityManager, IdentityMap, UnitOfWork } = exports as Exports;
    watchIdentityMap(IdentityMap.prototype, UnitOfWork.prototype, patcher);
    watchResultCache(EntityManager.prototype, patcher);
  },

  watchInstance(instance, patcher) {
    if (!inherits(instance, 'getUnitOfWork', 'fork')) return false;
    const manager = instance as EntityManager;
    const unitOfWork = manager.getUnitOfWork(false);
    watchIdentityMap(unitOfWork.getIdentityMap(), unitOfWork, patcher);
    watchResultCache(manager, patcher);
    return true;
  },
};

function watchIdentityMap(map: IdentityMap, unitOfWork: UnitOfWork, patcher: Patcher): void {
  const readers = new WeakMap<Entity, Dependencies | undefined>();
  patcher.wrap(
    'identity map',
    map,
    'store',
    (store) =>
      function (this: unknown, entity) {
        const load = Dependencies.current();
        if (load) readers.set(entity, load);
        return store.call(this, entity);
      },
  );
  patcher.wrap(
    'identity map',
    unitOfWork,
    'getById',
    (getById) =>
      function (this: unknown, ...args) {
        const entity = getById.apply(this, args);
        const load = Dependencies.current();
        if (!load || !entity || readers.get(entity) === load) return entity;
        // An entity that is not initialized is only a reference, which this load may go on to read.
        if (entity.__helper?.__initialized === false) readers.set(entity, load);
        else patcher.refuse(load, 'identity-map', IDENTITY_MAP);
        return entity;
      },
  );
}

function watchResultCache(manager: EntityManager, patcher: Patcher): void {
  patcher.wrap(
    'mikro-orm cache',
    manager,
    'tryCache',
    (tryCache) =>
      function (this: unknown, ...args) {
        const load = Dependencies.current();
        const answer = tryCache.apply(this, args);
        if (load === undefined) return answer;
        return Promise.resolve(answer).then((found) => {
          if (found && found.key === undefined)
            patcher.refuse(load, 'patch-failed', notUnderstood(MIKRO_ORM.name));
          else if (found?.data !== undefined) patcher.refuse(load, 'result-cache', RESULT_CACHE);
          return found;
        });
      },
  );
}
