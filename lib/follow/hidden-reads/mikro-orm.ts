import { Dependencies } from '../../core/dependencies.js';
import { patchCopies } from '../../patching/installed.js';
import { wrapMethod } from '../../patching/wrap-method.js';
import type { Refuse } from './refuse.js';

interface Entity {
  readonly __helper?: { readonly __initialized?: boolean };
}

interface MikroOrm {
  readonly IdentityMap: { readonly prototype: { store: (entity: Entity) => unknown } };
  readonly UnitOfWork: {
    readonly prototype: { getById: (...args: unknown[]) => Entity | undefined };
  };
}

const REASON =
  "MikroORM's identity map gave it an entity that was read before the load began, and may have " +
  'changed since. Such loads are not stored. Read with em.fork(), or with "disableIdentityMap: true".';

/** An EntityManager answers from its identity map, without a statement. Returns the undo. */
export function watchIdentityMaps(refuse: Refuse): () => void {
  const readers = new WeakMap<Entity, Dependencies | undefined>();

  return patchCopies({ name: '@mikro-orm/core', main: 'index.js' }, (copy) => {
    const { IdentityMap, UnitOfWork } = Object(copy) as Partial<MikroOrm>;
    if (!IdentityMap?.prototype.store || !UnitOfWork?.prototype.getById) return [];
    return [
      wrapMethod(
        IdentityMap.prototype,
        'store',
        (store) =>
          function (this: unknown, entity) {
            const load = Dependencies.current();
            if (load) readers.set(entity, load);
            return store.call(this, entity);
          },
      ),
      wrapMethod(
        UnitOfWork.prototype,
        'getById',
        (getById) =>
          function (this: unknown, ...args) {
            const entity = getById.apply(this, args);
            const load = Dependencies.current();
            if (!load || !entity || readers.get(entity) === load) return entity;
            // An entity that is not initialized is only a reference, which this load may go on to read.
            if (entity.__helper?.__initialized) refuse(load, 'identity-map', REASON);
            else readers.set(entity, load);
            return entity;
          },
      ),
    ];
  });
}
