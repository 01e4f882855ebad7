/*
 * Each place where the library changes code or objects that are not its own. `wrapMethod` and
 * `replaceMethod` take the name of an entry, and only the methods that it lists. docs/patches.md shows
 * this list, and test/patching/list.spec.ts keeps the page, the files and the versions true.
 */

export interface Patch {
  /** The object that is changed. */
  readonly target: string;
  /** Its methods or properties. */
  readonly members: readonly string[];
  readonly reason: string;
  /** What turns it on. */
  readonly when: string;
  /** Only a patch that lasts for the application has to be undone. The others go with their object. */
  readonly lasts: 'application' | 'connection' | 'request' | 'call';
  /** The version of each package that the tests run on. It is empty for a part of Node. */
  readonly testedOn: Readonly<Record<string, string>>;
  /** From `lib/`. */
  readonly files: readonly string[];
}

const FOLLOW = '`follow`';
const PG = { pg: '8.23.1' };
const MIKRO_ORM = { '@mikro-orm/core': '6.6.16' };
const TYPEORM = { typeorm: '1.1.4' };
const PLATFORMS = { express: '5.3.0', fastify: '5.12.8', '@nestjs/platform-node': '12.6.3' };

export const PATCHES = {
  'pg client': {
    target: "pg's `Client.prototype`",
    members: ['query', '_pulseQueryQueue'],
    reason: 'To see each statement and the load that sends it, and to hold it back',
    when: `${FOLLOW}. While an application starts, importing \`nestjs-cached/postgres\``,
    lasts: 'application',
    testedOn: PG,
    files: ['postgres/drivers/pg/clients.ts', 'postgres/drivers/pg/early-writes.ts'],
  },
  'pg connection': {
    target: "Each pg client's `connection`",
    members: ['emit'],
    reason: 'To read each answer, and to hold it back until its write is invalidated',
    when: FOLLOW,
    lasts: 'application',
    testedOn: PG,
    files: ['postgres/drivers/pg/tap.ts'],
  },
  'pg pool': {
    target: "pg's `Pool.prototype`",
    members: ['connect'],
    reason: "To keep a load's context while it waits for a connection, and to see who waits",
    when: FOLLOW,
    lasts: 'application',
    testedOn: { 'pg-pool': '3.14.0' },
    files: ['postgres/drivers/pg/pg-driver.ts'],
  },
  loader: {
    target: "Node's `Module.prototype`",
    members: ['load'],
    reason: 'To patch a package of this list that is loaded after the start',
    when: `${FOLLOW}. While an application starts, importing \`nestjs-cached/postgres\``,
    lasts: 'application',
    testedOn: {},
    files: ['patching/installed.ts'],
  },
  dataloader: {
    target: '`DataLoader.prototype`',
    members: ['load'],
    reason: "To see a load get rows from the loader's memory, or from another caller's batch",
    when: FOLLOW,
    lasts: 'application',
    testedOn: { dataloader: '2.2.3' },
    files: ['follow/hidden-reads/dataloader.ts'],
  },
  'identity map': {
    target: "MikroORM's `IdentityMap.prototype` and `UnitOfWork.prototype`",
    members: ['store', 'getById'],
    reason: 'To see a load get an entity that was read before it began',
    when: FOLLOW,
    lasts: 'application',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/identity-map/watch.ts'],
  },
  'mikro-orm rows': {
    target: "MikroORM's `EntityFactory.prototype` and `EntityLoader.prototype`",
    members: ['mergeData', 'populate', 'populateMany'],
    reason: 'To compare such an entity with its row, which the load reads if it has not yet',
    when: FOLLOW,
    lasts: 'application',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/identity-map/watch.ts'],
  },
  'mikro-orm reference': {
    target: "MikroORM's `Reference.prototype`",
    members: ['load'],
    reason: 'To do the same for a reference that is loaded already',
    when: FOLLOW,
    lasts: 'application',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/identity-map/watch.ts'],
  },
  'mikro-orm serializer': {
    target: "MikroORM's `SerializationContext`",
    members: ['propagate'],
    reason: 'To tell the properties that `toObject()` shows from those that it only visits',
    when: FOLLOW,
    lasts: 'application',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/identity-map/watch.ts'],
  },
  'mikro-orm entity': {
    target: 'Each property of such an entity',
    members: ['get', 'set'],
    reason: 'To see which of its values the load uses',
    when: FOLLOW,
    lasts: 'request',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/identity-map/property-reads.ts'],
  },
  'mikro-orm cache': {
    target: "MikroORM's `EntityManager.prototype`",
    members: ['tryCache'],
    reason: 'To see its result cache answer a load',
    when: FOLLOW,
    lasts: 'application',
    testedOn: MIKRO_ORM,
    files: ['follow/hidden-reads/mikro-orm.ts'],
  },
  'typeorm cache': {
    target: "TypeORM's `DataSource.prototype`, and the class of its `queryResultCache`",
    members: ['createQueryRunner', 'isExpired'],
    reason: 'To find each query result cache, and to see it answer a load',
    when: FOLLOW,
    lasts: 'application',
    testedOn: TYPEORM,
    files: ['follow/hidden-reads/typeorm.ts'],
  },
  'drizzle cache': {
    target: "Drizzle's `PgPreparedQuery.prototype`",
    members: ['queryWithCache'],
    reason: 'To see its cache answer a load',
    when: FOLLOW,
    lasts: 'application',
    testedOn: { 'drizzle-orm': '0.45.4' },
    files: ['follow/hidden-reads/drizzle.ts'],
  },
  'async storages': {
    target: "Node's `AsyncLocalStorage.prototype`",
    members: ['getStore'],
    reason:
      "To know which storages are in use, and so keep a background run out of its caller's transaction",
    when: '`audit`, `refreshAhead`, `staleWhileRevalidate` or `staleIfSlow`',
    lasts: 'application',
    testedOn: {},
    files: ['patching/async-storages.ts'],
  },
  'compression hook': {
    target: "A Fastify route's list of hooks",
    members: ['onSend'],
    reason: 'To give a hit the bytes that @fastify/compress has made for an earlier hit',
    when: 'A cached route, unless `http.reuseCompressed` is `false`',
    lasts: 'application',
    testedOn: { '@fastify/compress': '9.2.1' },
    files: ['http/compression/fastify-plugin.ts'],
  },
  'socket address': {
    target: "A request's socket",
    members: ['remoteAddress'],
    reason: "To see whether a response depends on the client's address",
    when: 'A cached route whose handler gets the request',
    lasts: 'connection',
    testedOn: {},
    files: ['http/requests/request-reads.ts'],
  },
  'request reads': {
    target: 'A request',
    members: ['headers', 'ip', 'protocol', 'hostname'],
    reason: 'To see which headers a response depends on',
    when: 'A cached route whose handler gets the request',
    lasts: 'request',
    testedOn: PLATFORMS,
    files: ['http/requests/request-reads.ts'],
  },
  'response body': {
    target: 'A response',
    members: ['json', 'send'],
    reason: 'To send stored bytes as the platform would have sent the value',
    when: 'A cached route',
    lasts: 'request',
    testedOn: PLATFORMS,
    files: ['http/platforms/express.ts', 'http/platforms/fastify.ts', 'http/platforms/node.ts'],
  },
  'sent response': {
    target: "Node's response",
    members: ['writeHead', 'write', 'end', 'statusCode', 'headersSent', 'setHeader'],
    reason:
      'To see a cookie that is set late, and to let a handler run once its request has been answered. ' +
      'The other methods for headers are replaced too',
    when: 'A cached route',
    lasts: 'request',
    testedOn: PLATFORMS,
    files: ['http/responses/detached-response.ts'],
  },
  'write response': {
    target: "Node's response",
    members: ['end'],
    reason: 'To invalidate a path before the client hears that its write is done',
    when: 'A write whose handler has `@Res()`',
    lasts: 'request',
    testedOn: PLATFORMS,
    files: ['http/invalidate-on-write.ts'],
  },
  'compressed response': {
    target: "Node's response, and its zlib stream",
    members: ['writeHead', 'write', 'end'],
    reason: 'To give a hit the bytes that the compressor has made for an earlier hit',
    when: 'A cached route, unless `http.reuseCompressed` is `false`',
    lasts: 'request',
    testedOn: { compression: '1.8.2', '@fastify/compress': '9.2.1' },
    files: ['http/compression/middleware.ts', 'http/compression/fastify-plugin.ts'],
  },
  'stack trace': {
    target: "Node's `Error`",
    members: ['prepareStackTrace', 'stackTraceLimit'],
    reason: 'To read the names of the files on the stack, and so find a bundle or an ES module',
    when: FOLLOW,
    lasts: 'call',
    testedOn: {},
    files: ['patching/stack.ts'],
  },
} as const satisfies Record<string, Patch>;

type Patches = typeof PATCHES;

/** The name of a patch that has to be undone. */
export type LastingPatch = {
  [Name in keyof Patches]: Patches[Name]['lasts'] extends 'application' ? Name : never;
}[keyof Patches];

export type MemberOf<Name extends LastingPatch> = Patches[Name]['members'][number];
