import { currentLoad, type Load } from '../../load.js';
import type { Refuse } from '../refuse.js';
import { watchProperties } from './property-reads.js';
import { isSameValue } from './same-value.js';
import { type Entity, entityIn, type Hint, isCollection } from './types.js';

const WARNING =
  "MikroORM's identity map gave it an entity that was read before the load began, and it used a part " +
  'of that entity that it had not asked for, or that differs from the database. Such loads are not ' +
  'stored. Read with em.fork(), or with "disableIdentityMap: true".';

/** Stands for a value in the database that the entity does not have. */
const DIFFERENT = Symbol('different');

/** What one load knows of one earlier entity. */
interface Knowledge {
  /** The value that the load's own statements have found for each property. */
  readonly values: Map<string, unknown>;
  /** One of those statements has returned its row. */
  wasRead: boolean;
  /** How many `populate` hints it had from earlier queries. */
  readonly earlierHints: number;
}

/**
 * The entities that a load gets from an identity map, and that somebody else has read: usually the
 * signed-in user, whom a guard has loaded. Such an entity may be out of date, or have unflushed changes,
 * or hold more than the same call by another user would find.
 *
 * So the load may use a property only if one of its own statements has read the same value. Its result
 * is then what an empty identity map would have given, and its tags, its lease and its session cover all
 * of it. When and how the entity was first read no longer matters.
 */
export class EarlierEntities {
  /** The load that has read each entity, or that may go on to read it. */
  private readonly readers = new WeakMap<Entity, Load>();
  private readonly known = new WeakMap<Entity, Map<Load, Knowledge>>();
  private isLooking = true;

  /** `onSerializing` gets the context of each `toObject()` that reaches an earlier entity of a load. */
  constructor(
    private readonly refuseLoad: Refuse,
    private readonly onSerializing: (context: object) => void,
  ) {}

  /** An identity map stores the entity: once before it has any data, and again whenever it is filled. */
  stored(load: Load | undefined, entity: Entity): void {
    // The fork of a transaction also stores all the entities of its parent.
    if (load && entity.__helper.__originalEntityData) this.meet(load, entity);
    else if (load) this.readers.set(entity, load);
    if (!this.known.has(entity) || !entity.__helper.__initialized) return;
    for (const [one] of this.knowledgeOf(entity, undefined)) this.watch(one, entity);
  }

  /** A load, or other code, may fill a reference. To the load that had it before, it is then not its own. */
  takeReference(load: Load | undefined, entity: Entity): void {
    const reader = this.readers.get(entity);
    if (reader?.isOpen) this.addKnowledge(reader, entity);
    if (load) this.readers.set(entity, load);
    else this.readers.delete(entity);
  }

  /** Notes that the load has got hold of the entity. Returns whether somebody else has read it. */
  meet(load: Load, entity: Entity): boolean {
    if (this.readers.get(entity) === load) return false;
    if (!entity.__helper.__initialized) {
      this.takeReference(load, entity);
      // It may point back at an earlier entity, as the other side of a one-to-one does.
      for (const related of this.unseen(() => Object.values(entity).map(entityIn)))
        if (related) this.meet(load, related);
      return false;
    }
    if (this.known.get(entity)?.has(load)) return true;
    this.addKnowledge(load, entity);
    if (entity.__helper.__managed) this.watch(load, entity);
    else this.refuse(load);
    return true;
  }

  wasRead(load: Load, entity: Entity): boolean {
    return this.known.get(entity)?.get(load)?.wasRead === true;
  }

  hasCompared(load: Load, entity: Entity, name: string): boolean {
    return this.known.get(entity)?.get(load)?.values.has(name) === true;
  }

  /** `fresh` is the same row, as a statement of the load has given it to an empty identity map. */
  compare(load: Load, entity: Entity, fresh: Entity): void {
    this.watch(load, entity);
    if (entity.__helper.__populated === false) this.refuse(load);
    this.unseen(() => {
      for (const name of Object.keys(fresh)) {
        if (isSameValue(entity[name], fresh[name])) this.confirm(load, entity, name);
        else if (Object.hasOwn(entity, name)) this.note(load, entity, name, DIFFERENT);
        else this.refuse(load);
      }
    });
    for (const [, knowledge] of this.knowledgeOf(entity, load)) knowledge.wasRead = true;
  }

  confirm(load: Load, entity: Entity, name: string): void {
    const value = this.unseen(() => entity[name]);
    this.note(load, entity, name, value);
  }

  /** For work that reads properties, but puts none of them into a result. */
  unseen<T>(work: () => T): T {
    const { isLooking } = this;
    this.isLooking = false;
    try {
      return work();
    } finally {
      this.isLooking = isLooking;
    }
  }

  refuse(load: Load): void {
    this.refuseLoad(load, 'identity-map', WARNING);
  }

  private note(load: Load, entity: Entity, name: string, value: unknown): void {
    for (const [, { values }] of this.knowledgeOf(entity, load)) values.set(name, value);
  }

  private addKnowledge(load: Load, entity: Entity): void {
    const { populate } = entity.__helper.__serializationContext;
    const loads = this.known.get(entity) ?? new Map<Load, Knowledge>();
    this.known.set(entity, loads);
    for (const one of loads.keys()) if (!one.isOpen) loads.delete(one);
    for (const one of load.withOuterLoads()) {
      if (loads.has(one)) continue;
      loads.set(one, {
        values: new Map(),
        wasRead: false,
        earlierHints: populate?.length ?? 0,
      });
    }
  }

  private watch(load: Load, entity: Entity): void {
    const onRead = (name: string, value: unknown): void => {
      if (this.isLooking) this.judge(entity, name, value);
    };
    if (!this.unseen(() => watchProperties(entity, onRead))) this.refuse(load);
  }

  private judge(entity: Entity, name: string, value: unknown): void {
    const { root } = entity.__helper.__serializationContext;
    for (const [load, knowledge] of this.knowledgeOf(entity, currentLoad())) {
      if (root) this.onSerializing(root);
      if (!mayUse(entity, name, value, knowledge) || expandsForOthers(entity, knowledge))
        this.refuse(load);
      const related = entityIn(value);
      if (related) this.meet(load, related);
    }
  }

  /**
   * What the load and its outer loads know, but for those that have read the entity themselves. Code
   * outside any load may be working for each running load, as when it serializes a route's response.
   */
  private knowledgeOf(entity: Entity, load: Load | undefined): [Load, Knowledge][] {
    const loads = load && new Set(load.withOuterLoads());
    const readers = new Set(this.readers.get(entity)?.withOuterLoads());
    return [...(this.known.get(entity) ?? [])].filter(
      ([one]) => (loads?.has(one) ?? one.isOpen) && !readers.has(one),
    );
  }
}

function mayUse(entity: Entity, name: string, value: unknown, { values }: Knowledge): boolean {
  if (entity.__helper.__meta.properties[name]?.primary) return true;
  if (isCollection(value)) {
    if (value.isDirty()) return false;
    if (!value.isInitialized() && value._count === undefined) return true;
  }
  // A property that is undefined, and was not asked for, is the same as in a reference.
  return Object.is(values.get(name), value);
}

/** Whether `toObject()` has begun at this entity, and expands a relation only for an earlier query. */
function expandsForOthers(entity: Entity, { earlierHints }: Knowledge): boolean {
  const { root, populate = [] } = entity.__helper.__serializationContext;
  if (root?.populate !== populate) return false;
  const own = pathsOf(populate.slice(earlierHints));
  return pathsOf(populate.slice(0, earlierHints)).some((path) => !own.includes(path));
}

function pathsOf(hints: readonly Hint[]): string[] {
  return hints.flatMap(({ field, children = [] }) => [
    field,
    ...pathsOf(children).map((path) => `${field}.${path}`),
  ]);
}
