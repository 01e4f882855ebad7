import type { EventEmitter } from 'node:events';
import { now } from '../../../time/clock.js';
import { ignore } from '../../../util/awaitable.js';
import { type Argument, RedialError, type Transport } from './connection.js';
import { dialled } from './dialled.js';
import {
  connectDuplicate,
  type IoredisClient,
  ioredisSender,
  isIoredis,
  subscribeOnDuplicate,
} from './ioredis.js';
import {
  isCluster,
  type NodeRedisClient,
  requireCurrent,
  senderFor,
  subscribeBeside,
} from './node-redis.js';

/** What differs between the two libraries. */
interface Driver extends Pick<Transport, 'clustered' | 'keyPrefix' | 'send' | 'subscribe'> {
  isReady(): boolean;
}

/** What the single, Cluster and Sentinel clients of both libraries emit when a server changes. */
const CHANGES = [
  'ready',
  'connect',
  'node-reconnecting',
  'node-ready',
  '+node',
  'topology-change',
  'client-error',
];

/** By default, both libraries make their first attempt to reconnect within this time. */
const RECONNECT_MS = 400;

/** A node-redis pool is refused: it cannot subscribe, and does not keep commands in order. */
export function isClient(client: unknown): boolean {
  const { sendCommand, subscribe } = Object(client) as Partial<NodeRedisClient>;
  return typeof sendCommand === 'function' && typeof subscribe === 'function';
}

/** Uses the application's client, and leaves it as it was found. */
export function borrow(client: object, timeout: number): Transport {
  if (!isIoredis(client))
    return share(client as EventEmitter, nodeRedisDriver(client as NodeRedisClient));
  const driver = ioredisDriver(client);
  if (client.status !== 'wait') return share(client, driver);
  // The client has `lazyConnect`. If we connected it, the application's own `connect()` would
  // throw. If we waited, an application that never calls `connect()` would cache nothing.
  return dialled(timeout, {
    ...driver,
    dial: async (session) => ioredisSender(await connectDuplicate(client, session)),
  });
}

function share(client: EventEmitter, driver: Driver): Transport {
  let closed = false;
  let generation = 0;
  /** Until then, a client that is offline is expected back. Set when we first find it offline. */
  let expectedUntil: number | undefined = driver.isReady() ? undefined : -Infinity;
  let onReady: () => void = ignore;
  const onChange = (): void => {
    generation++;
    if (!driver.isReady()) return;
    expectedUntil = undefined;
    onReady();
  };
  const whileOffline = (reason: unknown): unknown =>
    now() < (expectedUntil ??= now() + RECONNECT_MS) ? new RedialError(reason) : reason;
  const onError = (error: unknown): never => {
    throw driver.isReady() ? error : whileOffline(error);
  };
  for (const event of CHANGES) client.on(event, onChange);

  return {
    clustered: driver.clustered,
    keyPrefix: driver.keyPrefix,
    subscribe: driver.subscribe,
    attempted: driver.isReady() ? Promise.resolve() : new Promise((resolve) => (onReady = resolve)),
    get generation() {
      return generation;
    },
    send(command, keys, args) {
      if (closed) return Promise.reject(new Error('the store is closed'));
      // A client that is offline would queue the command, and send it long after its deadline.
      if (!driver.isReady())
        return Promise.reject(whileOffline(new Error('its client is offline')) as Error);
      return driver.send(command, keys, args).catch(onError);
    },
    close() {
      closed = true;
      for (const event of CHANGES) client.off(event, onChange);
    },
  };
}

function nodeRedisDriver(client: NodeRedisClient & { _keyPrefix?: Argument }): Driver {
  requireCurrent(client);
  const keyPrefix = String(client._keyPrefix ?? '');
  return {
    clustered: isCluster(client),
    keyPrefix,
    send: senderFor(client, keyPrefix),
    isReady: () => client.isReady ?? client.isOpen,
    subscribe: (session, channels, listener) =>
      subscribeBeside(client, session, channels, listener),
  };
}

function ioredisDriver(client: IoredisClient): Driver {
  return {
    clustered: client.isCluster,
    keyPrefix: String(client.options.keyPrefix ?? ''),
    send: ioredisSender(client),
    isReady: () => client.status === 'ready',
    subscribe: (session, channels, listener) =>
      subscribeOnDuplicate(client, session, channels, listener),
  };
}
