import { isIP } from 'node:net';
import type { RedisClientOptions } from 'redis';
import { sleep } from '../../../time/timeout.js';
import { ignore } from '../../../util/awaitable.js';
import type { RedisSettings, SentinelOptions } from '../options.js';
import { isRedialling, type Transport } from './connection.js';
import { dialled } from './dialled.js';
import {
  connectFor,
  type NodeRedisClient,
  requireCurrent,
  senderFor,
  subscribe,
} from './node-redis.js';
import { type Dial, onAbort, Reconnector } from './reconnector.js';
import { detectMissingTls } from './tls-probe.js';
import { untraced } from './untraced.js';
import { type Address, parseUrl } from './url.js';

/** Makes the store's own connection, with node-redis. */
export async function connect(options: RedisSettings): Promise<Transport> {
  const redis = await loadNodeRedis();
  requireCurrent(redis);
  const topology = topologyOf(redis, options);
  return dialled(options.timeout, {
    clustered: options.cluster !== undefined,
    keyPrefix: '',
    dial: async (session) => senderFor(await topology.dial(session)),
    subscribe: async (session, channels, listener) =>
      subscribe(await topology.dialOne(session), channels, listener),
    close: () => topology.close?.(),
  });
}

async function loadNodeRedis(): Promise<NodeRedis> {
  // A bundler fails the build on a literal name that is not installed.
  const name = 'redis';
  try {
    return (await import(/* webpackIgnore: true */ name)) as NodeRedis;
  } catch (cause) {
    throw new Error(
      'redisStore could not load the "redis" package. Run "npm install redis", or pass a ' +
        'node-redis or ioredis client of your own as the "client" option.',
      { cause },
    );
  }
}

export type NodeRedis = typeof import('redis');

/** How to reach the servers that hold the entries. */
export interface Topology {
  readonly dial: Dial<NodeRedisClient>;
  /** Dials one server that hears every published message. */
  readonly dialOne: Dial<NodeRedisClient>;
  close?(): void;
}

interface Server extends Address {
  readonly tls?: object;
}

type ClientOptions = Pick<
  RedisClientOptions,
  'username' | 'password' | 'database' | 'socket' | 'disableOfflineQueue' | 'maintNotifications'
>;

const SENTINEL_POLL = 500;
const REDIAL_POLL = 10;

/**
 * A client that is never connected, only duplicated. `createClient` blocks the event loop to build
 * a class for each new address, and `duplicate` does not.
 */
let template:
  { duplicate(options: ClientOptions): NodeRedisClient & { unref(): void } } | undefined;

function topologyOf(redis: NodeRedis, options: RedisSettings): Topology {
  const { url, cluster, sentinel } = options;
  if (cluster) return clusterOf(redis, cluster, options);
  if (sentinel) return sentinelGroupOf(redis, sentinel, options);
  const server = serverAt(url, options);
  const dial: Dial<NodeRedisClient> = (session) => dialServer(redis, server, session);
  return { dial, dialOne: dial };
}

/** When any master is lost, the whole cluster is discovered anew, through any node seen so far. */
function clusterOf(redis: NodeRedis, urls: readonly string[], options: RedisSettings): Topology {
  const seeds = urls.map((url) => serverAt(url, options));
  let known = seeds;
  return {
    async dial(session) {
      const cluster = redis.createCluster({
        RESP: 2,
        rootNodes: known.map(({ host, port }) => ({ socket: { host, port, socketTimeout: 1000 } })),
        defaults: clientOptions(seeds[0]),
      });
      const unref = (): void => cluster.masters.forEach(({ client }) => client?.unref());
      let failure: unknown;
      // A root node that is down is an 'error' too, and no reason to give up on the others.
      cluster.on('error', (error: unknown) => (failure = error));
      cluster.on('node-error', (error) => session.abort(error));
      cluster.on('node-ready', unref);
      onAbort(session, () => cluster.destroy());
      await detectMissingTls(seeds[0], session, cluster.connect()).catch((error: unknown) => {
        throw failure ?? error;
      });
      unref();
      known = [...seeds, ...cluster.masters.map(({ host, port }) => ({ ...seeds[0], host, port }))];
      return cluster;
    },
    dialOne: (session) =>
      dialServer(redis, known[Math.floor(Math.random() * known.length)], session),
  };
}

/** Asks the sentinels for the master, and keeps asking: a deposed master may go on answering. */
function sentinelGroupOf(
  redis: NodeRedis,
  { name, nodes }: SentinelOptions,
  options: RedisSettings,
): Topology {
  const sentinels = nodes.map((url) => serverAt(url, { tls: options.tls }, 26_379));
  let turn = 0;
  const reconnector = new Reconnector(
    (session) => dialServer(redis, sentinels[turn++ % nodes.length], session),
    options.timeout,
  );

  async function ask(question: string[], session: AbortController): Promise<unknown> {
    for (;;) {
      try {
        return await reconnector.use((client) => untraced(() => client.sendCommand(question)));
      } catch (error) {
        if (!isRedialling(error) || session.signal.aborted) throw error;
        await sleep(REDIAL_POLL);
      }
    }
  }

  async function findMaster(session: AbortController): Promise<Server> {
    const question = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name];
    const address = (await ask(question, session)) as string[] | null;
    if (!address) throw new Error(`the sentinels know no master named "${name}"`);
    const { username, password, database, tls } = options;
    const { secure } = sentinels[0];
    return { host: address[0], port: +address[1], secure, username, password, database, tls };
  }

  const dial: Dial<NodeRedisClient> = async (session) => {
    await reconnector.attempted;
    const master = await findMaster(session);
    const leaveIfDeposed = ({ host, port }: Server): void => {
      if (host === master.host && port === master.port) return;
      session.abort(new Error('the sentinels have named a new master'));
    };
    const poll = setInterval(
      () => void findMaster(session).then(leaveIfDeposed, ignore),
      SENTINEL_POLL,
    );
    poll.unref();
    onAbort(session, () => clearInterval(poll));
    return dialServer(redis, master, session);
  };
  return { dial, dialOne: dial, close: () => reconnector.close() };
}

function dialServer(
  redis: NodeRedis,
  server: Server,
  session: AbortController,
): Promise<NodeRedisClient> {
  template ??= redis.createClient({ RESP: 2, maintNotifications: 'disabled' });
  const client = template.duplicate(clientOptions(server));
  client.unref();
  return detectMissingTls(server, session, connectFor(session, client));
}

function clientOptions({
  host,
  port,
  family,
  secure,
  tls,
  username,
  password,
  database,
}: Server): ClientOptions {
  const plain = { host, port, family, reconnectStrategy: false as const };
  return {
    username,
    password,
    database,
    socket: secure ? { servername: serverName(host), ...tls, ...plain, tls: true } : plain,
    disableOfflineQueue: true,
    maintNotifications: 'disabled',
  };
}

/** Hosted servers often share an address and need the name. An IP address is not allowed as one. */
function serverName(host: string): string | undefined {
  return isIP(host) ? undefined : host;
}

function serverAt(url = '', overrides: Partial<RedisSettings>, defaultPort?: number): Server {
  const address = parseUrl(url, 'redisStore: "url"', defaultPort);
  return {
    ...address,
    username: overrides.username ?? address.username,
    password: overrides.password ?? address.password,
    database: overrides.database ?? address.database,
    secure: address.secure || overrides.tls !== undefined,
    tls: overrides.tls,
  };
}
