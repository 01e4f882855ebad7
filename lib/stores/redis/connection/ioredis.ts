import type { EventEmitter } from 'node:events';
import type { Argument, Listener, Send } from './connection.js';
import { onAbort } from './reconnector.js';

type Command = (this: IoredisClient, args: Argument[]) => Promise<unknown>;

/** What the single and Cluster clients of ioredis and iovalkey have in common. */
export interface IoredisClient extends EventEmitter {
  readonly status: string;
  readonly isCluster: boolean;
  readonly options: { keyPrefix?: Argument };
  /** A Cluster client has none. */
  readonly stream?: { unref(): unknown };
  createBuiltinCommand(name: string): { buffer: Command };
  connect(): Promise<unknown>;
  disconnect(): void;
  duplicate(...overrides: object[]): IoredisClient;
  subscribe(...channels: string[]): Promise<unknown>;
}

export function isIoredis(client: object): client is IoredisClient {
  return 'createBuiltinCommand' in client;
}

/**
 * Commands from `createBuiltinCommand` stay out of `enableAutoPipelining`. There, `callBuffer` loses
 * the command's name, and a Cluster client groups scripts by their hash in place of their keys.
 */
export function ioredisSender(client: IoredisClient): Send {
  const commands: Record<string, Command> = {};
  return ([name, ...rest], keys, args) => {
    commands[name] ??= client.createBuiltinCommand(name.toLowerCase()).buffer;
    return commands[name].call(client, [...rest, ...keys, ...args]);
  };
}

/** Connects a client with the same settings, for the length of a session. */
export async function connectDuplicate(
  client: IoredisClient,
  session: AbortController,
): Promise<IoredisClient> {
  const lazy = { lazyConnect: true };
  const duplicate = client.isCluster ? client.duplicate([], lazy) : client.duplicate(lazy);
  duplicate.on('error', (error) => session.abort(error));
  duplicate.on('close', () => session.abort(new Error('the connection was closed')));
  onAbort(session, () => duplicate.disconnect());
  await duplicate.connect();
  duplicate.stream?.unref();
  return duplicate;
}

export async function subscribeOnDuplicate(
  client: IoredisClient,
  session: AbortController,
  channels: string[],
  listener: Listener,
): Promise<void> {
  const duplicate = await connectDuplicate(client, session);
  duplicate.on('message', (channel: string) => listener(channel));
  await duplicate.subscribe(...channels);
}
