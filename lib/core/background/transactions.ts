import { types } from 'node:util';

/** A store, its `Map` and the transaction in that are as deep as any library goes. */
const MAX_DEPTH = 2;
const MAX_PARTS = 100;

type Shape = Readonly<Record<string, unknown>>;

/** MikroORM's. */
export interface EntityManager {
  readonly global: boolean;
  isInTransaction(): boolean;
  fork(options: { useContext: boolean; disableContextResolution: true }): EntityManager;
}

export function isEntityManager(value: unknown): value is EntityManager {
  return isObject(value) && !types.isProxy(value) && has(value, 'getUnitOfWork', 'fork');
}

/**
 * Whether a value is, or has in it, a transaction, a unit of work, or a connection that is taken from its
 * pool. They are known by their shapes, so it does not matter how their library was loaded.
 *
 * @param harmless What not to look at.
 */
export function holdsTransaction(
  value: unknown,
  harmless: ReadonlySet<unknown>,
  depth = 0,
): boolean {
  if (!isObject(value) || harmless.has(value)) return false;
  try {
    // The global one has no work of its own. It passes each call to the one in the async context.
    if (isEntityManager(value)) return !value.global;
    if (isTransaction(value)) return true;
    return (
      depth < MAX_DEPTH &&
      partsOf(value).some((part) => holdsTransaction(part, harmless, depth + 1))
    );
  } catch {
    // A proxy or a getter may throw for a name that it does not know.
    return false;
  }
}

function isTransaction(value: Shape): boolean {
  // A mock, or a client for remote calls, claims to have every method.
  if (has(value, 'nestjsCachedProbe')) return false;
  return (
    // TypeORM's QueryRunner, and an EntityManager that is bound to one
    has(value, 'rollbackTransaction', 'release') ||
    (isObject(value.queryRunner) && has(value.queryRunner, 'rollbackTransaction', 'release')) ||
    // Sequelize, Knex and mysql2
    has(value, 'rollback', 'commit') ||
    // Drizzle
    has(value, 'rollback', 'execute') ||
    // Kysely
    (has(value, 'selectFrom') && value.isTransaction === true) ||
    // Prisma
    (has(value, '$queryRaw') && !has(value, '$connect')) ||
    // pg and postgres.js
    has(value, 'release', 'escapeLiteral') ||
    has(value, 'unsafe', 'savepoint') ||
    // MongoDB
    has(value, 'abortTransaction') ||
    // @nestjs-cls/transactional, with any adapter
    Object.getOwnPropertySymbols(value).some(
      (key) => key.description?.startsWith('TRANSACTION_CLS_KEY') && Reflect.get(value, key),
    )
  );
}

/** No getter is run. A name with an underscore is a library's own, such as the clients of a pool. */
function partsOf(value: Shape): unknown[] {
  if (types.isProxy(value) || ArrayBuffer.isView(value) || typeof value === 'function') return [];
  if (Array.isArray(value)) return value.slice(0, MAX_PARTS);
  if (types.isMap(value)) return value.size > MAX_PARTS ? [] : [...value.values()];
  return Reflect.ownKeys(value)
    .filter((key) => typeof key === 'symbol' || !key.startsWith('_'))
    .slice(0, MAX_PARTS)
    .map((key) => Object.getOwnPropertyDescriptor(value, key)?.value as unknown);
}

function has(value: Shape, ...methods: string[]): boolean {
  return methods.every((name) => typeof value[name] === 'function');
}

function isObject(value: unknown): value is Shape {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}
