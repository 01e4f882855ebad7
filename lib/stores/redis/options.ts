import type { ConnectionOptions } from 'node:tls';
import type { Duration } from '../../time/duration.js';
import { checkOptions, flag, limit, rule, secretRule, text } from '../../util/check-options.js';
import type { SerializerOptions } from '../../values/serializer/options.js';
import { checkStoreOptions, timeoutCheck } from '../store-options.js';
import { isClient } from './connection/borrowed.js';

/** Give exactly one of `url`, `cluster`, `sentinel` and `client`. */
export interface RedisStoreOptions extends SerializerOptions {
  /** Begins every key. Processes with one prefix share their entries, so give each service its own. */
  readonly prefix: string;
  /** A single Redis: `redis://user:password@host:6379/0`, or `rediss://` for TLS. */
  readonly url?: string;
  /** The URLs of some nodes of a Redis Cluster. The first one's login and TLS apply to all. */
  readonly cluster?: readonly string[];
  /** A master that Redis Sentinel looks after. */
  readonly sentinel?: SentinelOptions;
  /** The application's node-redis or ioredis client, of any topology. The store never closes it. */
  readonly client?: object;
  /** The user on the servers that hold the entries. Default: the URL's. */
  readonly username?: string;
  /** That user's password. Default: the URL's. */
  readonly password?: string;
  /** The database's number. Default: the URL's, or 0. */
  readonly database?: number;
  /** Turns on TLS with these settings, such as a private `ca`. Default: on for `rediss://`. */
  readonly tls?: ConnectionOptions;
  /** How long one operation may take before the call goes on without Redis. Default: 500 ms. */
  readonly timeout?: Duration;
  /** Keeps a copy of each entry in process memory, and answers from that. Default: `false`. */
  readonly local?: boolean | LocalCopyOptions;
  /**
   * Whether an invalidation waits until every process has dropped its local copy. Without that,
   * others can return the old value for about a round trip, and at worst 2 s. Default: `true`.
   */
  readonly waitForLocalCopies?: boolean;
  /**
   * Whether entries outlive a restart or a failover of Redis. If Redis lost its last writes then,
   * values that were invalidated can come back. Default: `false`.
   */
  readonly keepOnRestart?: boolean;
}

export interface SentinelOptions {
  /** The master's name in the sentinels' configuration. */
  readonly name: string;
  /** The sentinels' URLs, with their own login if they need one. */
  readonly nodes: readonly string[];
}

export interface LocalCopyOptions {
  /** The most entries that each cache keeps in process memory. Default: 10,000. */
  readonly max?: number;
  /** The most bytes that each cache keeps there, unless it has its own `maxBytes`. Default: no limit. */
  readonly maxBytes?: number;
}

export interface RedisSettings extends RedisStoreOptions {
  readonly timeout: number;
  readonly local?: LocalCopyOptions;
  readonly waitForLocalCopies: boolean;
}

const WHERE = 'redisStore';
const SERVERS = ['url', 'cluster', 'sentinel', 'client'] as const;
const LOGIN = ['username', 'password', 'database', 'tls'] as const;

const CHECKS = {
  prefix: text,
  url,
  cluster: urls,
  sentinel,
  client: secretRule('a node-redis or ioredis client, and not a pool', isClient),
  username: text,
  password: secretRule('a string', (value) => typeof value === 'string'),
  database: rule(
    'a whole number from 0 up',
    (value) => Number.isInteger(value) && Number(value) >= 0,
  ),
  tls: secretRule('an object of TLS settings', (value) => Object(value) === value),
  timeout,
  local,
  waitForLocalCopies: flag,
  keepOnRestart: flag,
};

export function resolveOptions(options: RedisStoreOptions): RedisSettings {
  if (typeof options === 'string')
    throw new TypeError(`${WHERE} takes an object: { url, prefix }.`);
  const checked = checkStoreOptions(options, CHECKS, WHERE) as Partial<RedisSettings>;
  const { prefix, client, cluster, database } = checked;
  if (prefix === undefined) {
    throw new TypeError(
      `${WHERE}: "prefix" is required, because two services on one Redis may have methods of the ` +
        "same name. Use the service's name.",
    );
  }
  const servers = SERVERS.filter((name) => name in checked);
  if (servers.length !== 1) {
    const got = servers.length > 0 ? `"${servers.join('" and "')}"` : 'none';
    throw new TypeError(`${WHERE} needs exactly one of "${SERVERS.join('", "')}". Got ${got}.`);
  }
  const unused = client && LOGIN.find((name) => name in checked);
  if (unused) throw new TypeError(`${WHERE}: with "client", set "${unused}" on the client itself.`);
  if (cluster && database) throw new TypeError(`${WHERE}: a Cluster has no "database" but 0.`);
  return { timeout: 500, waitForLocalCopies: true, ...checked, prefix };
}

function isUrl(value: unknown): boolean {
  if (typeof value !== 'string' || !URL.canParse(value)) return false;
  const { protocol, hostname, pathname, search } = new URL(value);
  return /^rediss?:$/.test(protocol) && hostname !== '' && /^(\/\d*)?$/.test(pathname + search);
}

function url(value: unknown, subject: string): unknown {
  const form = 'redis://user:password@host:6379/0 or rediss://host, with the password URL-encoded';
  return secretRule(`a URL such as ${form}`, isUrl)(value, subject);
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
  return timeoutCheck(value, subject, 'above zero and finite');
}

function local(value: unknown, subject: string): LocalCopyOptions | undefined {
  if (typeof value === 'boolean') return value ? {} : undefined;
  return checkOptions(value, { max: limit, maxBytes: limit }, subject);
}
