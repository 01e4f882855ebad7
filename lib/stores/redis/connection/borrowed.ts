import type { EventEmitter } from 'node:events';
import { ignore } from '../../../util/awaitable.js';
import type { Argument, Connection, Listener } from './connection.js';
import {
  isCluster,
  type NodeRedisClient,
  requireCurrent,
  senderFor,
  subscribeBeside,
} from './node-redis.js';
import { onAbort, type Reconnector, subscription } from './reconnector.js';

interface IoredisClient extends EventEmitter {
  readonly status: string;
  readonly isCluster: boolean;
  readonly options: { keyPrefix?: Argument };
  callBuffer(command: string, args: Argument[]): Promise<unknown>;
  connect(): Promise<unknown>;
  disconnect(): void;
  duplicate(...overrides: object[]): IoredisClient;
  subscribe(...channels: string[]): Promise<unknown>;
}

/** What differs between the two libraries. */
interface Driver extends Pick<Connection, 'clustered' | 'keyPrefix' | 'send'> {
  isReady(): boolean;
  /** Subscribes on a second connection, for the length of a session. */
  subscribe(session: AbortController, channels: string[], listener: Listener): Promise<void>;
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

/** A node-redis pool is refused: it cannot subscribe, and does not keep commands in order. */
export function isClient(client: unknown): boolean {
  const { sendCommand, subscribe } = Object(client) as Partial<NodeRedisClient>;
  return typeof sendCommand === 'function' && typeof subscribe === 'function';
}

/** Uses the application's client, and leaves it as it was found. */
export function borrow(client: object): Connection {
  const driver =
    'callBuffer' in client
      ? ioredisDriver(client as IoredisClient)
      : nodeRedisDriver(client as NodeRedisClient);
  const emitter = client as EventEmitter;
  let closed = false;
  let generation = 0;
  let subscriber: Reconnector<void> | undefined;
  let onReady: () => void = ignore;
  const onChange = (): void => {
    generation++;
    if (driver.isReady()) onReady();
  };
  for (const event of CHANGES) emitter.on(event, onChange);

  return {
    clustered: driver.clustered,
    keyPrefix: driver.keyPrefix,
    attempted: driver.isReady() ? Promise.resolve() : new Promise((resolve) => (onReady = resolve)),
    get generation() {
      return generation;
    },
    send(command, keys, args) {
      // A client that is offline would queue the command, and send it long after its deadline.
      if (!closed && driver.isReady()) return driver.send(command, keys, args);
      return Promise.reject(new Error(closed ? 'the store is closed' : 'its client is offline'));
    },
    listen(channels, onSignal) {
      subscriber = subscription(
        (session) => driver.subscribe(session, channels, onSignal),
        onSignal,
      );
      return subscriber.attempted;
    },
    close() {
      closed = true;
      for (const event of CHANGES) emitter.off(event, onChange);
      subscriber?.close();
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
  // With `lazyConnect`, the first command would connect it.
  if (client.status === 'wait') client.connect().catch(ignore);
  return {
    clustered: client.isCluster,
    keyPrefix: String(client.options.keyPrefix ?? ''),
    send: ([name, ...rest], keys, args) =>
      client.callBuffer(name.toLowerCase(), [...rest, ...keys, ...args]),
    isReady: () => client.status === 'ready',
    async subscribe(session, channels, listener) {
      const lazy = { lazyConnect: true };
      const duplicate = client.isCluster ? client.duplicate([], lazy) : client.duplicate(lazy);
      duplicate.on('error', (error) => session.abort(error));
      duplicate.on('close', () => session.abort());
      duplicate.on('message', (channel: string) => listener(channel));
      onAbort(session, () => duplicate.disconnect());
      await duplicate.connect();
      await duplicate.subscribe(...channels);
    },
  };
}
