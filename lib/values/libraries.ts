import { inspect, types } from 'node:util';
import {
  chainOf,
  isClassPrototype,
  ownKeysOf,
  ownValue,
  perPrototype,
  prototypeOf,
  sourceOf,
} from './prototypes.js';
import { isTemporal } from './temporal.js';

// The objects of other libraries that need a rule of their own. Each is recognised by a mark that
// its library puts on it, so none of these libraries is imported.

/** A kind of object that callers must not always share. */
export interface LibraryType {
  /** Completes "the result is ...". */
  readonly what: string;
  /** The library's way to plain data. */
  readonly remedy: string;
  /** Picks the instances that the rule is about. Default: all instances of the class. */
  readonly appliesTo?: (value: object) => boolean;
  /** Whether a shared store may try to rebuild it from its properties. */
  readonly isSerializable?: true;
  /** `isData` tells whether the isolation can copy or freeze all of the object. */
  readonly isCacheable: (isolation: 'copy' | 'reference' | 'freeze', isData: boolean) => boolean;
}

const whenCopied: LibraryType['isCacheable'] = (isolation, isData) =>
  isolation === 'copy' && isData;
const byReference: LibraryType['isCacheable'] = (isolation) => isolation === 'reference';

/** Only the EntityManager that loaded an entity flushes its changes, so even a copy loses writes. */
const MIKRO_ORM: LibraryType = {
  what: 'a MikroORM entity',
  remedy: 'Return wrap(entity).toObject() or serialize(entity)',
  isCacheable: () => false,
};

const MONGOOSE: LibraryType = {
  what: 'a Mongoose document',
  remedy: 'Query with .lean(), or call .toObject()',
  isCacheable: whenCopied,
};

/** An array or a Map of a document reports each change to that document. */
const MONGOOSE_PART: LibraryType = { ...MONGOOSE, what: 'a part of a Mongoose document' };

const SEQUELIZE: LibraryType = {
  what: 'a Sequelize row',
  remedy: 'Call .get({ plain: true }), or query with "raw: true"',
  isSerializable: true,
  isCacheable: whenCopied,
};

const PRISMA: LibraryType = {
  what: 'a Prisma result with fields from $extends',
  remedy: 'Copy the fields that you need into a plain object',
  isCacheable: byReference,
};

const TYPEORM: LibraryType = {
  what: 'a TypeORM entity with a lazy relation',
  remedy: 'Copy the fields that you need into a plain object, or do not make the relation lazy',
  isCacheable: byReference,
};

/** A moment keeps its time in a Date, which `add()` changes even when both are frozen. */
const MOMENT: LibraryType = {
  what: 'a moment',
  remedy: 'Call .toDate() or .toISOString()',
  isCacheable: (isolation, isData) => isolation !== 'freeze' || !isData,
};

/** A large Map or Set files a key under a hash of its identity, which a copy of the key lacks. */
const IMMUTABLE_MAP: LibraryType = {
  what: 'an Immutable.js Map or Set with objects as keys',
  remedy: 'Use a native Map or Set, or keys that have equals() and hashCode()',
  appliesTo: hashesByIdentity,
  isCacheable: (isolation, isData) => isolation !== 'copy' || !isData,
};

/** The rule for an object, if it has one. */
export function libraryTypeOf(value: object): LibraryType | undefined {
  if (types.isProxy(value)) return typeOfProxy(value);
  return libraryTypeOfInstance(value) ?? (hasLazyRelation(value) ? TYPEORM : undefined);
}

/** The rule that an object has through its class. The object must not be a proxy. */
export function libraryTypeOfInstance(value: object): LibraryType | undefined {
  const prototype = prototypeOf(value);
  const type = prototype && libraryTypeOfClass(prototype);
  // An ORM's metadata holds the prototypes of its entities, which inherit the same marks.
  if (!type || isClassPrototype(value)) return undefined;
  return type.appliesTo?.(value) === false ? undefined : type;
}

/** The rule for the instances of a class, or `null`. */
export const libraryTypeOfClass = perPrototype((prototype): LibraryType | null => {
  const has = (...keys: string[]): boolean => keys.every((key) => declares(prototype, key));
  // A Reference has the same marks as its entity. An embeddable is plain data.
  if (has('__helper', '__meta', '__platform') && !isEmbeddable(prototype)) return MIKRO_ORM;
  if (has('$isMongooseDocumentPrototype')) return MONGOOSE;
  if (has('$isMongooseMap')) return MONGOOSE_PART;
  if (has('getDataValue', 'setDataValue', 'sequelize')) return SEQUELIZE;
  if (has('isoWeekday', 'creationData') || has('humanize', 'localeData')) return MOMENT;
  if (has('@@__IMMUTABLE_MAP__@@', 'mergeDeep') && !has('@@__IMMUTABLE_ORDERED__@@'))
    return IMMUTABLE_MAP;
  return null;
});

/**
 * Whether an object that cannot be copied is safe to share, because no caller changes it: a Temporal
 * value, or the locale to which all moments refer.
 */
export function isImmutable(value: object): boolean {
  const prototype = types.isProxy(value) ? null : prototypeOf(value);
  return prototype !== null && (isTemporal(value) || isMomentLocale(prototype));
}

export const isMomentLocale: (prototype: object) => boolean = perPrototype((prototype) =>
  ['longDateFormat', 'pastFuture', 'postformat'].every((key) => Object.hasOwn(prototype, key)),
);

/** Luxon's values are immutable, but they fill caches in themselves, which throws once frozen. */
export function isLuxonValue(value: object): boolean {
  return ['isLuxonDateTime', 'isLuxonDuration', 'isLuxonInterval'].some((mark) =>
    Object.hasOwn(value, mark),
  );
}

/** A collection of Immutable.js keeps its hash code in itself, which throws once it is frozen. */
export function cachesHashCode(value: object): boolean {
  return '@@__IMMUTABLE_ITERABLE__@@' in value;
}

/** MikroORM's UnitOfWork. The entities in it are the state of a client, not a method's result. */
export function isUnitOfWork(value: object): boolean {
  return Object.hasOwn(value, 'identityMap') && Object.hasOwn(value, 'persistStack');
}

function declares(prototype: object, key: string): boolean {
  return chainOf(prototype).some((link) => !types.isProxy(link) && Object.hasOwn(link, key));
}

function hashesByIdentity(map: object): boolean {
  // A Map of a few keys is a list of entries, and has no hashes.
  const root = ownValue(map, '_root') as object | undefined;
  if (!root || Object.hasOwn(root, 'entries')) return false;
  return [...(map as Map<unknown, unknown>).keys()].some((key) => {
    if (typeof key !== 'object' || key === null || 'hashCode' in key) return false;
    return !('valueOf' in key) || typeof key.valueOf() === 'object';
  });
}

function isEmbeddable(prototype: object): boolean {
  const meta = ownValue(prototype, '__meta') as { embeddable?: boolean } | undefined;
  return meta?.embeddable === true;
}

/** A proxy shows nothing without running its traps, and those may throw. */
function typeOfProxy(proxy: object): LibraryType | undefined {
  try {
    if (Array.isArray(proxy)) {
      return Reflect.get(proxy, 'isMongooseArray') === true ? MONGOOSE_PART : undefined;
    }
    // Prisma wraps its client and its models in the same kind of proxy as its rows.
    const isPrisma =
      Object.hasOwn(proxy, inspect.custom) && prototypeOf(proxy) === Object.prototype;
    return isPrisma && !('$queryRaw' in proxy || '$connect' in proxy || 'findMany' in proxy)
      ? PRISMA
      : undefined;
  } catch {
    return undefined;
  }
}

/** TypeORM defines a getter on each entity for each lazy relation. */
function hasLazyRelation(value: object): boolean {
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return false;
  return ownKeysOf(value).some((key) => {
    const { get } = Object.getOwnPropertyDescriptor(value, key) as { get?: unknown };
    return sourceOf(get)?.includes('relationLoader') === true;
  });
}
