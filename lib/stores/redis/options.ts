import { isIPv6 } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Duration } from '../../time/duration.js';
import {
  checkOptions,
  flag,
  isRecord,
  limit,
  numeric,
  secretRule,
  text,
  toBoolean,
} from '../../util/check-options.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { checkStoreOptions, timeoutCheck } from '../store-options.js';
import { isClient } from './connection/borrowed.js';
import { parseUrl } from './connection/url.js';

/** Give exactly one of `url`, `host`, `cluster`, `sentinel` and `client`. */
export interface RedisStoreOptions extends SerializerOptions {
  /**
   * Begins every key. Processes with one prefix share their entries and invalidations. Give the same one
   * to all programs that write the same data, and another to an unrelated application.
   * Required.
   *
   * @example prefix: 'shop'
   */
  readonly prefix: string;
  /**
   * A single Redis: `redis://user:password@host:6379/0`, or `rediss://` for TLS. There is no
   * default server.
   *
   * @example url: process.env.REDIS_URL
   */
  readonly url?: string;
  /**
   * A single Redis, by its name or IP address. There is no default server.
   *
   * @example host: 'localhost'
   */
  readonly host?: string;
  /**
   * The port on `host`. Default: 6379.
   *
   * @example port: process.env.REDIS_PORT
   */
  readonly port?: number | string;
  /**
   * The URLs of some nodes of a Redis Cluster. The first one's login and TLS apply to all. There is
   * no default server.
   *
   * @example cluster: ['redis://redis-1:6379', 'redis://redis-2:6379']
   */
  readonly cluster?: readonly string[];
  /**
   * A master that Redis Sentinel looks after. There is no default server.
   *
   * @example sentinel: { name: 'main', nodes: ['redis://sentinel-1:26379'] }
   */
  readonly sentinel?: SentinelOptions;
  /**
   * The application's node-redis, ioredis or iovalkey client, of any topology. The store never
   * closes it. There is no default server.
   *
   * @example client: new Redis(process.env.REDIS_URL!)
   */
  readonly client?: object;
  /**
   * The user on the servers that hold the entries. Default: the URL's.
   *
   * @example username: 'shop'
   */
  readonly username?: string;
  /**
   * That user's password. Default: the URL's.
   *
   * @example password: process.env.REDIS_PASSWORD
   */
  readonly password?: string;
  /**
   * The database's number. Default: the URL's, or 0.
   *
   * @example database: 1
   */
  readonly database?: number | string;
  /**
   * Turns on TLS: `true`, or settings such as a private `ca`. Default: on for `rediss://`.
   *
   * @example tls: { ca: readFileSync('redis-ca.pem') }
   */
  readonly tls?: boolean | ConnectionOptions;
  /**
   * How long one operation may take before the call goes on without Redis. Default: 500 ms.
   *
   * @example timeout: '200ms'
   */
  readonly timeout?: Duration;
  /**
   * Keeps a copy of each entry in process memory, and answers from that. Default: `false`.
   *
   * @example local: { max: 1000 }
   */
  readonly local?: boolean | LocalCopyOptions;
  /**
   * Whether an invalidation waits until every process has dropped its local copy. Without that,
   * others can return the old value for about a round trip, and at worst 2 s. Default: `true`.
   *
   * @example waitForLocalCopies: false
   */
  readonly waitForLocalCopies?: boolean;
  /**
   * Whether entries outlive a restart or a failover of Redis. If Redis lost its last writes then,
   * values that were invalidated can come back. Default: `false`.
   *
   * @example keepOnRestart: true
   */
  readonly keepOnRestart?: boolean;
}

export interface SentinelOptions {
  /**
   * The master's name in the sentinels' configuration.
   *
   * @example name: 'main'
   */
  readonly name: string;
  /**
   * The sentinels' URLs, with their own login if they need one.
   *
   * @example nodes: ['redis://sentinel-1:26379', 'redis://sentinel-2:26379']
   */
  readonly nodes: readonly string[];
}

export interface LocalCopyOptions {
  /**
   * The most entries that each cache keeps in process memory. Default: 10,000.
   *
   * @example max: 1000
   */
  readonly max?: number;
  /**
   * The most bytes that each cache keeps there, unless it has its own `maxBytes`. Default: the
   * memory budget, a quarter of the heap's limit.
   *
   * @example maxBytes: 50 * 2 ** 20 // 50 MiB
   */
  readonly maxBytes?: number;
}

export interface RedisSettings extends Omit<RedisStoreOptions, 'host' | 'port'> {
  readonly database?: number;
  readonly tls?: ConnectionOptions;
  readonly timeout: number;
  readonly local?: LocalCopyOptions;
  readonly waitForLocalCopies: boolean;
}

const WHERE = 'redisStore';
const SERVERS = ['url', 'host', 'cluster', 'sentinel', 'client'] as const;
const LOGIN = ['username', 'password', 'database', 'tls'] as const;

const CHECKS = {
  prefix: text,
  url,
  host: secretRule('a name or an IP address alone. For a URL or "host:port", use "url"', isHost),
  port: numeric(
    'a whole number from 1 to 65535',
    (port) => Number.isInteger(port) && port > 0 && port < 65_536,
  ),
  cluster: urls,
  sentinel,
  client: secretRule('a node-redis or ioredis client, and not a pool', isClient),
  username: text,
  password: secretRule('a string', (value) => typeof value === 'string'),
  database: numeric('a whole number from 0 up', (value) => Number.isInteger(value) && value >= 0),
  tls,
  timeout,
  local,
  waitForLocalCopies: flag,
  keepOnRestart: flag,
};

export function resolveOptions(options: RedisStoreOptions): RedisSettings {
  if (typeof options === 'string')
    throw new TypeError(`${WHERE} takes an object: { url, prefix }.`);
  const checked = checkStoreOptions(options, CHECKS, WHERE) as Partial<RedisStoreOptions>;
  const { prefix, host, port, tls, ...rest } = checked;
  if (prefix === undefined) {
    throw new TypeError(
      `${WHERE}: "prefix" is required, because two applications on one Redis may have methods of ` +
        "the same name. Use the application's name, in every program that writes its data.",
    );
  }
  checkServer(checked, options);
  checkLogin(checked);
  return {
    timeout: 500,
    waitForLocalCopies: true,
    ...(rest as Partial<RedisSettings>),
    ...(host && { url: `redis://${isIPv6(host) ? `[${host}]` : host}:${port ?? 6379}` }),
    ...(tls && { tls: tls === true ? {} : tls }),
    prefix,
  };
}

function checkServer(checked: Partial<RedisStoreOptions>, written: RedisStoreOptions): void {
  const servers = SERVERS.filter((name) => name in checked);
  if (servers.length !== 1) {
    const unset = SERVERS.find((name) => name in written);
    const none = unset
      ? `none, since "${unset}" is undefined. Is its environment variable set?`
      : 'none.';
    const got = servers.length > 0 ? `"${servers.join('" and "')}".` : none;
    throw new TypeError(`${WHERE} needs exactly one of "${SERVERS.join('", "')}". Got ${got}`);
  }
  if ('port' in checked && servers[0] !== 'host') {
    throw new TypeError(`${WHERE}: "port" goes with "host". With "${servers[0]}", leave it out.`);
  }
}

function checkLogin(checked: Partial<RedisStoreOptions>): void {
  const { client, cluster, database, sentinel, tls, url } = checked;
  const unused = client && LOGIN.find((name) => name in checked);
  if (unused) throw new TypeError(`${WHERE}: with "client", set "${unused}" on the client itself.`);
  if (cluster && database) throw new TypeError(`${WHERE}: a Cluster has no "database" but 0.`);
  const first = url ?? cluster?.[0] ?? sentinel?.nodes[0];
  if (tls === false && first !== undefined && parseUrl(first, WHERE).secure) {
    throw new TypeError(`${WHERE}: "tls" is false, but the URL's scheme asks for TLS. Change one.`);
  }
}

function url(value: unknown, subject: string): unknown {
  parseUrl(value, subject);
  return value;
}

function isHost(value: unknown): boolean {
  return typeof value === 'string' && (isIPv6(value) || /^[\w.-]+$/.test(value));
}

function tls(value: unknown, subject: string): unknown {
  const holds = (read: unknown): boolean => typeof read === 'boolean' || isRecord(read);
  return secretRule('true, false or an object of TLS settings', holds)(toBoolean(value), subject);
}

function urls(value: unknown, subject: string): unknown[] {
  secretRule('a list of URLs', (list) => Array.isArray(list) && list.length > 0)(value, subject);
  return (value as unknown[]).map((item, index) => url(item, `${subject}[${index}]`));
}

function sentinel(value: unknown, subject: string): unknown {
  secretRule('{ name, nodes }', (group) => Object(group) === group)(value, subject);
  const { name, nodes } = checkOptions(value, { name: text, nodes: urls }, subject);
  if (!name || !nodes) throw new TypeError(`${subject} needs both "name" and "nodes".`);
  return { name, nodes };
}

function timeout(value: unknown, subject: string): number {
  return timeoutCheck(value, subject, 'above zero and under 24 days');
}

function local(value: unknown, subject: string): LocalCopyOptions | undefined {
  const on = toBoolean(value);
  if (typeof on === 'boolean') return on ? {} : undefined;
  return checkOptions(value, { max: limit, maxBytes: limit }, subject);
}
