import { inherits } from '../library.js';

/* The parts of MikroORM that we use. */

export interface Entity {
  readonly __helper: Helper;
  readonly [property: string]: unknown;
}

export interface Helper {
  /** For a `Reference`, the entity that it wraps. */
  readonly entity: Entity;
  readonly __em?: EntityManager;
  readonly __meta: Metadata;
  readonly __schema?: string;
  /** Without it, the entity is only a reference. */
  readonly __initialized: boolean;
  /** Without it, the entity is not in the database yet. */
  readonly __managed?: boolean;
  readonly __populated?: boolean;
  readonly __originalEntityData?: object;
  readonly __loadedProperties: ReadonlySet<string>;
  readonly __primaryKeys: readonly unknown[];
  /** The options of all the queries that have returned the entity. They shape its `toObject()`. */
  readonly __serializationContext: {
    readonly populate?: readonly Hint[];
    /** Set while the entity is being serialized. */
    readonly root?: { readonly populate?: readonly Hint[] };
  };
  getSerializedPrimaryKey(): string;
}

export interface Metadata {
  readonly className: string;
  readonly root: Metadata;
  readonly compositePK?: boolean;
  readonly embeddable?: boolean;
  readonly virtual?: boolean;
  readonly properties: Readonly<Partial<Record<string, Property>>>;
}

export interface Property {
  readonly kind: string;
  readonly primary?: boolean;
}

/** One item of the option `populate`. */
export interface Hint {
  readonly field: string;
  readonly children?: readonly Hint[];
}

export interface Collection {
  readonly _count?: number;
  isInitialized(fully?: boolean): boolean;
  isDirty(): boolean;
  getItems(check: false): Entity[];
}

export interface FindOptions {
  readonly where?: object;
  readonly fields?: readonly unknown[];
  readonly exclude?: readonly string[];
  readonly filters?: unknown;
  readonly connectionType?: string;
}

export interface EntityManager {
  readonly entityFactory: EntityFactory;
  readonly entityLoader: EntityLoader;
  /** Gives nothing if the query does not use the result cache, and no `data` on a miss. */
  tryCache: (...args: unknown[]) => Promise<{ key?: string; data?: unknown } | undefined>;
  getUnitOfWork(useContext: false): UnitOfWork;
  fork(options: object): EntityManager;
  find(name: string, keys: readonly unknown[], options: object): Promise<Entity[]>;
}

export interface IdentityMap {
  store: (entity: Entity) => unknown;
}

export interface UnitOfWork {
  getById: (...args: unknown[]) => Entity | undefined;
  getIdentityMap(): IdentityMap;
}

export interface EntityFactory {
  readonly em: EntityManager;
  create(name: string, row: object, options: object): Entity;
  mergeData: (
    meta: Metadata,
    entity: Entity,
    row: object,
    options?: { readonly initialized?: boolean },
  ) => unknown;
}

export interface EntityLoader {
  populate: (name: string, entities: Entity[], hints: unknown, options: FindOptions) => unknown;
  populateMany: (name: string, entities: Entity[], hint: Hint, options: FindOptions) => unknown;
  buildFields(fields: FindOptions['fields'], property: Property): FindOptions['fields'];
}

export interface Reference {
  load: (options?: FindOptions) => Promise<Entity | null>;
}

export interface SerializationContext {
  propagate: (...args: unknown[]) => unknown;
}

/** The entity that a value is, or that it wraps. No identity map holds embeddables or virtual entities. */
export function entityIn(value: unknown): Entity | undefined {
  const helper = (value as Partial<Entity> | null | undefined)?.__helper;
  return helper && !helper.__meta.embeddable && !helper.__meta.virtual ? helper.entity : undefined;
}

export function isCollection(value: unknown): value is Collection {
  return typeof value === 'object' && value !== null && inherits(value, 'getItems', 'isDirty');
}
