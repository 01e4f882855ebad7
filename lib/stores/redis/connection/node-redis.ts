import type { Argument, Listener, Send } from './connection.js';
import { onAbort } from './reconnector.js';

type OnMessage = (message: Argument, channel: Argument) => void;

/** What node-redis's single, Cluster and Sentinel clients have in common. */
export interface NodeRedisClient {
  readonly isOpen: boolean;
  /** A Cluster client has it from version 6 on. */
  readonly isReady?: boolean;
  on(event: string, listener: (error: unknown) => void): unknown;
  connect(): Promise<unknown>;
  destroy(): unknown;
  /** A Sentinel client has it from version 6 on. */
  duplicate?(): NodeRedisClient;
  subscribe(channels: string[], listener: OnMessage): unknown;
  unsubscribe(channels: string[], listener: OnMessage): unknown;
  sendCommand(...parameters: unknown[]): Promise<unknown>;
}

/** Asks for RESP's blob strings (type `$`) as Buffers, and for no timer on each command. */
const COMMAND_OPTIONS = { typeMapping: { ['$'.charCodeAt(0)]: Buffer }, timeout: 0 };

/** Version 4 would answer with strings in place of bytes. Both names came with version 5.0. */
export function requireCurrent(moduleOrClient: object): void {
  if ('createSentinel' in moduleOrClient || 'withTypeMapping' in moduleOrClient) return;
  throw new Error(
    'redisStore needs node-redis 5 or later. Run "npm install redis@latest", or pass an ioredis ' +
      'client as the "client" option.',
  );
}

export function isCluster(client: NodeRedisClient): boolean {
  return 'getSlotMaster' in client;
}

/** `sendCommand` leaves keys as they are, so the client's prefix is applied here. */
export function senderFor(client: NodeRedisClient, keyPrefix = ''): Send {
  const send = router(client);
  return (command, keys, args) => {
    const prefixed = keyPrefix ? keys.map((key) => keyPrefix + key) : keys;
    return send([...command, ...prefixed, ...args], prefixed[0]);
  };
}

/** Connects a client for the length of a session, which its first error ends. */
export async function connectFor<Client extends NodeRedisClient>(
  session: AbortController,
  client: Client,
): Promise<Client> {
  session.signal.throwIfAborted();
  client.on('error', (error) => session.abort(error));
  onAbort(session, () => client.destroy());
  await client.connect();
  return client;
}

export async function subscribe(
  client: NodeRedisClient,
  channels: string[],
  listener: Listener,
): Promise<void> {
  await client.subscribe(channels, (_, channel) => listener(String(channel)));
}

/**
 * Subscribes on a duplicate, so that `client` stays free for commands. A Sentinel client of version
 * 5 cannot be duplicated, but uses a connection of its own for messages.
 */
export async function subscribeBeside(
  client: NodeRedisClient,
  session: AbortController,
  channels: string[],
  listener: Listener,
): Promise<void> {
  if (client.duplicate) {
    return subscribe(await connectFor(session, client.duplicate()), channels, listener);
  }
  const onMessage: OnMessage = (_, channel) => listener(String(channel));
  await client.subscribe(channels, onMessage);
  onAbort(session, () => client.unsubscribe(channels, onMessage));
}

function router(client: NodeRedisClient): (args: Argument[], key: string) => Promise<unknown> {
  if (isCluster(client))
    return (args, key) => client.sendCommand(key, false, args, COMMAND_OPTIONS);
  if ('getMasterNode' in client) return (args) => client.sendCommand(false, args, COMMAND_OPTIONS);
  return (args) => client.sendCommand(args, COMMAND_OPTIONS);
}
