import { currentLoad, type Load } from '../../load.js';
import type { Patcher } from '../library.js';
import { EarlierEntities } from './earlier-entities.js';
import { emptyFork, readAgain } from './fresh-rows.js';
import {
  type Entity,
  type EntityFactory,
  entityIn,
  type EntityLoader,
  type FindOptions,
  type IdentityMap,
  isCollection,
  type Reference,
  type SerializationContext,
  type UnitOfWork,
} from './types.js';

/** The prototypes of one copy of MikroORM, or instances of them. */
export interface Parts {
  readonly map: IdentityMap;
  readonly unitOfWork: UnitOfWork;
  readonly factory: EntityFactory;
  readonly loader: EntityLoader;
  /** No instance leads to these two. Without them, more loads are refused, and the second is found at its first use. */
  readonly reference?: Reference;
  readonly serialization?: SerializationContext;
}

const entitiesOf = new WeakMap<Patcher, EarlierEntities>();

/** Tells `EarlierEntities` which entities a load gets, and which of their rows it reads or asks for. */
export function watchIdentityMap(parts: Parts, patcher: Patcher): void {
  const earlier: EarlierEntities =
    entitiesOf.get(patcher) ??
    new EarlierEntities(patcher.refuse, ({ constructor }) => {
      if ('propagate' in constructor)
        watchSerializer(constructor as SerializationContext, patcher, earlier);
    });
  entitiesOf.set(patcher, earlier);
  watchMap(parts, patcher, earlier);
  watchMerges(parts, patcher, earlier);
  watchQueries(parts.loader, patcher, earlier);
  watchRelations(parts.loader, patcher, earlier);
  if (parts.serialization) watchSerializer(parts.serialization, patcher, earlier);
  if (parts.reference) watchReferences(parts.reference, patcher, earlier);
}

function watchMap({ map, unitOfWork }: Parts, patcher: Patcher, earlier: EarlierEntities): void {
  patcher.wrap(
    'identity map',
    map,
    'store',
    (store) =>
      function (this: unknown, entity) {
        earlier.stored(currentLoad(), entity);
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
        const load = currentLoad();
        if (load && entity) earlier.meet(load, entity);
        return entity;
      },
  );
}

/** A statement has returned a row whose entity exists. The merge keeps changed values, and skips nulls. */
function watchMerges(parts: Parts, patcher: Patcher, earlier: EarlierEntities): void {
  patcher.wrap(
    'mikro-orm rows',
    parts.factory,
    'mergeData',
    (mergeData) =>
      function (this: EntityFactory, meta, entity, row, options) {
        const load = currentLoad();
        if (!load && !entity.__helper.__initialized) earlier.takeReference(undefined, entity);
        const merged = earlier.unseen(() => mergeData.call(this, meta, entity, row, options));
        if (!load || !options?.initialized || !earlier.meet(load, entity)) return merged;
        // In a list, the same author may come with each row.
        if (Object.keys(row).every((name) => earlier.hasCompared(load, entity, name)))
          return merged;
        try {
          const factory = emptyFork(this.em).entityFactory;
          earlier.compare(load, entity, factory.create(meta.className, row, options));
        } catch {
          earlier.refuse(load);
        }
        return merged;
      },
  );
}

/** Before `toObject()` begins, it reads every property of every entity that it can reach. */
function watchSerializer(
  serialization: SerializationContext,
  patcher: Patcher,
  earlier: EarlierEntities,
): void {
  patcher.wrap(
    'mikro-orm serializer',
    serialization,
    'propagate',
    (propagate) =>
      function (this: unknown, ...args) {
        return earlier.unseen(() => propagate.apply(this, args));
      },
  );
}

/** Every result of `find` and `findOne` passes here, also one for which no statement was sent. */
function watchQueries(loader: EntityLoader, patcher: Patcher, earlier: EarlierEntities): void {
  patcher.wrap(
    'mikro-orm rows',
    loader,
    'populate',
    (populate) =>
      function (this: unknown, name, entities, hints, options) {
        const load = currentLoad();
        const unread = load ? unreadOf(earlier, load, entities) : [];
        const run = (): unknown => populate.call(this, name, entities, hints, options);
        return load && unread.length > 0
          ? readAgain(earlier, load, unread, options).then(run)
          : run();
      },
  );
}

/** `populate` sends nothing for a relation that is loaded already. */
function watchRelations(loader: EntityLoader, patcher: Patcher, earlier: EarlierEntities): void {
  patcher.wrap(
    'mikro-orm rows',
    loader,
    'populateMany',
    (populateMany) =>
      function (this: EntityLoader, name, entities, hint, options) {
        const load = currentLoad();
        const run = (): unknown => populateMany.call(this, name, entities, hint, options);
        if (!load) return run();
        const [field, onlyKeys] = hint.field.split(':') as [string, string?];
        const values = earlier.unseen(() => entities.map((entity) => entity[field]));
        const toFill = entities.filter((_, index) => {
          const value = values[index];
          return isCollection(value) && !value.isInitialized(!onlyKeys);
        });
        return Promise.resolve(run()).then(async (children) => {
          for (const entity of toFill) earlier.confirm(load, entity, field);
          const unread = onlyKeys ? [] : unreadOf(earlier, load, values);
          if (unread.length === 0) return children;
          const property = entities[0].__helper.__meta.properties[field];
          // With a condition on the relation, an empty identity map might have left it null.
          if (!property || Object.keys(options.where ?? {}).length > 0) earlier.refuse(load);
          else {
            const fields = this.buildFields(options.fields, property);
            const exclude = excludedBelow(field, options);
            await readAgain(earlier, load, unread, { ...options, fields, exclude });
          }
          return children;
        });
      },
  );
}

function watchReferences(reference: Reference, patcher: Patcher, earlier: EarlierEntities): void {
  patcher.wrap(
    'mikro-orm reference',
    reference,
    'load',
    (loadEntity) =>
      function (this: unknown, options) {
        const load = currentLoad();
        const loaded = loadEntity.call(this, options);
        if (!load) return loaded;
        return loaded.then(async (entity) => {
          await readAgain(earlier, load, unreadOf(earlier, load, [entity]), options ?? {});
          return entity;
        });
      },
  );
}

/** The earlier entities among the values whose rows the load has not read. */
function unreadOf(earlier: EarlierEntities, load: Load, values: readonly unknown[]): Entity[] {
  const unread = new Set<Entity>();
  for (const value of values) {
    const entity = entityIn(value);
    if (entity && earlier.meet(load, entity) && !earlier.wasRead(load, entity)) unread.add(entity);
  }
  return [...unread];
}

function excludedBelow(field: string, { exclude }: FindOptions): string[] | undefined {
  return exclude
    ?.filter((path) => path.startsWith(`${field}.`))
    .map((path) => path.slice(field.length + 1));
}
