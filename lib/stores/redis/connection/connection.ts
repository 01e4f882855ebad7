export type Argument = string | Buffer;

/** A way to run scripts. Without a connection it rejects at once, and it never queues or resends. */
export interface Connection {
  readonly clustered: boolean;
  /** What the application's client puts before every key. */
  readonly keyPrefix: string;
  /** Resolves when the first attempt to connect has ended, either way. */
  readonly attempted: Promise<void>;
  readonly evaluate: Evaluate;
  /** Keeps a second connection subscribed. Resolves when the first attempt has ended. */
  listen(channels: string[], onSignal: Listener): Promise<void>;
  close(): void;
}

/** Strings in the reply come as Buffers. */
export type Evaluate = (
  command: 'EVAL' | 'EVALSHA',
  script: string,
  keys: readonly string[],
  args: readonly Argument[],
) => Promise<unknown>;

/** Without a channel, a message on any of them may have been missed. */
export type Listener = (channel?: string) => void;
