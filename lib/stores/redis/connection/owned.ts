import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { RedisClientOptions } from 'redis';
import { ignore } from '../../../util/awaitable.js';
import type { RedisSettings, RedisStoreOptions, SentinelOptions } from '../options.js';
import type { Connection } from './connection.js';
import {
  connectFor,
  type NodeRedisClient,
  requireCurrent,
  senderFor,
  subscribe,
} from './node-redis.js';
import { type Dial, onAbort, Reconnector, subscription } from './reconnector.js';

/** Makes the store's own connection, with node-redis. */
export async function connect(options: RedisSettings): Promise<Connection> {
  const redis = await loadNodeRedis();
  requireCurrent(redis);
  const topology = topologyOf(redis, options);
  const reconnector = new Reconnector(
    async (session) => senderFor(await topology.dial(session)),
    options.timeout,
  );
  let subscriber: Reconnector<void> | undefined;
  return {
    clustered: options.cluster !== undefined,
    keyPrefix: '',
    attempted: reconnector.attempted,
    get generation() {
      return reconnector.generation;
    },
    send: (command, keys, args) => reconnector.use((send) => send(command, keys, args)),
    listen(channels, onSignal) {
      subscriber = subscription(
        async (session) => subscribe(await topology.dialOne(session), channels, onSignal),
        onSignal,
      );
      return subscriber.attempted;
    },
    close() {
      reconnector.close();
      subscriber?.close();
      topology.close?.();
    },
  };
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

interface Server {
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  readonly username?: string;
  readonly password?: string;
  readonly database?: number;
  readonly tls?: object;
}

type ClientOptions = Pick<
  RedisClientOptions,
  'username' | 'password' | 'database' | 'socket' | 'disableOfflineQueue' | 'maintNotifications'
>;

const SENTINEL_POLL = 500;

/**
 * A client that is never connected, only duplicated. `createClient` blocks the event loop to build
 * a class for each new address, and `duplicate` does not.
 */
let template:
  { duplicate(options: ClientOptions): NodeRedisClient & { unref(): void } } | undefined;

function topologyOf(redis: NodeRedis, options: RedisStoreOptions): Topology {
  const { url, cluster, sentinel } = options;
  if (cluster) return clusterOf(redis, cluster, options);
  if (sentinel) return sentinelGroupOf(redis, sentinel, options);
  const dial: Dial<NodeRedisClient> = (session) =>
    dialServer(redis, serverAt(url, options), session);
  return { dial, dialOne: dial };
}

/** When any master is lost, the whole cluster is discovered anew, through any node seen so far. */
function clusterOf(
  redis: NodeRedis,
  urls: readonly string[],
  options: RedisStoreOptions,
): Topology {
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
      await cluster.connect().catch((error: unknown) => {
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
  options: RedisStoreOptions,
): Topology {
  const sentinels = nodes.map((url) => serverAt(url, { tls: options.tls }, 26_379));
  let turn = 0;
  const reconnector = new Reconnector((session) =>
    dialServer(redis, sentinels[turn++ % nodes.length], session),
  );

  async function findMaster(): Promise<Server> {
    const question = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name];
    const address = (await reconnector.use((client) => client.sendCommand(question))) as
      string[] | null;
    if (!address) throw new Error(`the sentinels know no master named "${name}"`);
    const { username, password, database, tls } = options;
    const { secure } = sentinels[0];
    return { host: address[0], port: +address[1], secure, username, password, database, tls };
  }

  const dial: Dial<NodeRedisClient> = async (session) => {
    await reconnector.attempted;
    const master = await findMaster();
    const leaveIfDeposed = ({ host, port }: Server): void => {
      if (host === master.host && port === master.port) return;
      session.abort(new Error('the sentinels have named a new master'));
    };
    const poll = setInterval(() => void findMaster().then(leaveIfDeposed, ignore), SENTINEL_POLL);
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
  return connectFor(session, client);
}

function clientOptions({
  host,
  port,
  secure,
  tls,
  username,
  password,
  database,
}: Server): ClientOptions {
  const plain = { host, port, reconnectStrategy: false as const };
  return {
    username,
    password,
    database,
    socket: secure || tls ? { servername: serverName(host), ...tls, ...plain, tls: true } : plain,
    disableOfflineQueue: true,
    maintNotifications: 'disabled',
  };
}

/** Hosted servers often share an address and need the name. An IP address is not allowed as one. */
function serverName(host: string): string | undefined {
  return isIP(host) ? undefined : host;
}

function serverAt(url = '', overrides: Partial<RedisStoreOptions>, defaultPort = 6379): Server {
  const { protocol, hostname, port, username, password, pathname } = new URL(url);
  return {
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || defaultPort),
    secure: protocol === 'rediss:',
    username: overrides.username ?? (unescape(username) || undefined),
    password: overrides.password ?? (unescape(password) || undefined),
    database: overrides.database ?? (Number(pathname.slice(1)) || undefined),
    tls: overrides.tls,
  };
}
