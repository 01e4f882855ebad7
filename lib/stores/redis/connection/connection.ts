export type Argument = string | Buffer;

/** A number in a reply. ioredis can be told to give it as a string. */
export type Integer = number | string;

/** A way to send commands. Without a connection it rejects at once, and it never queues or resends. */
export interface Connection {
  readonly clustered: boolean;
  /** What the application's client puts before every key. */
  readonly keyPrefix: string;
  /** Resolves when the first attempt to connect has ended, either way. */
  readonly attempted: Promise<void>;
  /** Changes whenever commands may have begun to reach another server, or a restarted one. */
  readonly generation: number;
  readonly send: Send;
  /** Keeps a second connection subscribed. Resolves when the first attempt has ended. */
  listen(channels: string[], onSignal: Listener): Promise<void>;
  close(): void;
}

/** Sends the three lists as one command. Strings in the reply come as Buffers. */
export type Send = (
  command: readonly string[],
  keys: readonly string[],
  args: readonly Argument[],
) => Promise<unknown>;

/** Called with no channel when the subscription has begun or ended, so a message may be lost. */
export type Listener = (channel?: string) => void;
