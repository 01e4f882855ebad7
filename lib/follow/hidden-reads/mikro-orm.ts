import { Dependencies } from '../../core/dependencies.js';
import type { EntityManager } from './identity-map/types.js';
import { type Parts, watchIdentityMap } from './identity-map/watch.js';
import { inherits, type Library, notUnderstood, type Patcher } from './library.js';

interface Exports {
  readonly EntityManager: { readonly prototype: EntityManager };
  readonly IdentityMap: { readonly prototype: Parts['map'] };
  readonly UnitOfWork: { readonly prototype: Parts['unitOfWork'] };
  readonly EntityFactory: { readonly prototype: Parts['factory'] };
  readonly EntityLoader: { readonly prototype: Parts['loader'] };
  readonly Reference: { readonly prototype: Parts['reference'] };
  readonly SerializationContext: Parts['serialization'];
}

const RESULT_CACHE =
  "MikroORM's result cache answered one of its queries, with rows that may have changed since. " +
  'Such loads are not stored. Give that query "cache: false".';

/** An EntityManager answers from its identity map or its result cache, without a statement. */
export const MIKRO_ORM: Library = {
  name: 'MikroORM',
  package: { name: '@mikro-orm/core', main: 'index.js' },
  textInBundle: /Using global EntityManager [i]nstance methods/,

  watchExports(exports, patcher) {
    const classes = exports as Exports;
    const parts = {
      map: classes.IdentityMap.prototype,
      unitOfWork: classes.UnitOfWork.prototype,
      factory: classes.EntityFactory.prototype,
      loader: classes.EntityLoader.prototype,
      reference: classes.Reference.prototype,
      serialization: classes.SerializationContext,
    };
    watchIdentityMap(parts, patcher);
    watchResultCache(classes.EntityManager.prototype, patcher);
  },

  watchInstance(instance, patcher) {
    if (!inherits(instance, 'getUnitOfWork', 'fork')) return false;
    const manager = instance as EntityManager;
    const unitOfWork = manager.getUnitOfWork(false);
    const map = unitOfWork.getIdentityMap();
    const { entityFactory: factory, entityLoader: loader } = manager;
    watchIdentityMap({ map, unitOfWork, factory, loader }, patcher);
    watchResultCache(manager, patcher);
    return true;
  },
};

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
