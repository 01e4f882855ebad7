import { messageOf } from '../../../core/errors.js';

export type Argument = string | Buffer;

/** A number in a reply. ioredis can be told to give it as a string. */
export type Integer = number | string;

/** A way to send commands. Without a connection it rejects at once, and it never queues or resends. */
export interface Connection extends Pick<
  Transport,
  'clustered' | 'keyPrefix' | 'attempted' | 'generation' | 'send' | 'close'
> {
  /** Keeps a second connection subscribed. Resolves when the first attempt has ended. */
  listen(channels: string[], onSignal: Listener): Promise<void>;
  /** Takes note of an error that the script worked around, as when Redis is full or read-only. */
  report(problem: string): void;
  /** What is wrong although the store works. Each has been logged once. */
  warnings(): readonly string[];
}

/** What a `Connection` needs of a client library. */
export interface Transport {
  readonly clustered: boolean;
  /** What the application's client puts before every key. */
  readonly keyPrefix: string;
  /** Resolves when the first attempt to connect has ended, either way. */
  readonly attempted: Promise<void>;
  /** Changes whenever commands may have begun to reach another server, or a restarted one. */
  readonly generation: number;
  readonly send: Send;
  /** Subscribes on a second connection, for the length of a session. */
  subscribe(session: AbortController, channels: string[], listener: Listener): Promise<void>;
  /** Dials anew, if the connection is the store's own. Tells whether that is under way. */
  redial?(reason: Error): boolean;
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

export function isUnknownScript(error: unknown): boolean {
  return messageOf(error).startsWith('NOSCRIPT');
}

/** A Cluster turns a call away, without running it, while its keys are split between two nodes. */
export function isSlotMoving(error: unknown): boolean {
  return messageOf(error).startsWith('TRYAGAIN');
}

/** The connection was lost or is being replaced, and a new one is expected in a moment. */
export class RedialError extends Error {
  constructor(reason: unknown) {
    super(messageOf(reason));
  }
}

/** The command may or may not have run. One that is safe to repeat is worth sending again. */
export function isRedialling(error: unknown): boolean {
  return error instanceof RedialError;
}

export function isReadOnly(error: unknown): boolean {
  return /^(ERR Error running script .*: -)?READONLY /.test(messageOf(error));
}

/** An ACL forbids a command, key or channel, or the server lacks the command. */
export function isDenied(error: unknown): boolean {
  return /^NOPERM|^ERR (unknown command|ACL failure|.*The user executing the script)/.test(
    messageOf(error),
  );
}

export const NO_TLS =
  'this Redis does not speak TLS on that port. Write redis:// in place of rediss://, and leave ' +
  'out the "tls" option, or use its TLS port.';

/**
 * A new error that is safe to log. The client's own may hold the command's values or a password.
 */
export function toSafeError(error: unknown): Error {
  const message = messageOf(error);
  if (/WRONGPASS|invalid password|AUTH <password> called without/.test(message)) {
    return new Error('Redis refused the login: wrong password or user name. Check them both.');
  }
  if (message.startsWith('NOAUTH')) {
    return new Error('Redis requires a password. Give it in "url" or as the "password" option.');
  }
  if (/^MOVED|^CROSSSLOT/.test(message)) {
    return new Error('this Redis is a Cluster. Use the "cluster" option, or a cluster client.');
  }
  if (/wrong version number|packet length too long/.test(message)) return new Error(NO_TLS);
  return new Error(
    message.replace(/,? (script: ([\da-f]{40}|on @)|with args beginning with).*/s, ''),
  );
}
