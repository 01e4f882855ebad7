import { messageOf } from '../../../core/errors.js';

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

export function isUnknownScript(error: unknown): boolean {
  return messageOf(error).startsWith('NOSCRIPT');
}

/** A Cluster turns a call away, without running it, while its keys are split between two nodes. */
export function isSlotMoving(error: unknown): boolean {
  return messageOf(error).startsWith('TRYAGAIN');
}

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
  return new Error(message.replace(/,? (script:|with args beginning with) .*/s, ''));
}

/** The warning for an error that the script worked around. */
export function problemWarning(store: string, problem: string): string {
  const subject = `The cache store "${store}"`;
  if (problem === 'NOINFO') {
    return (
      `${subject} may not run INFO, so it cannot tell when Redis comes back with older data after ` +
      'a restart or a failover. Allow "+info" for its user.'
    );
  }
  const remedy = problem.includes('OOM')
    ? 'Redis is out of memory. Raise its "maxmemory", or give it a "maxmemory-policy" that evicts.'
    : `Redis takes no writes (${problem.replace(/\.? script: .*|\.$/s, '')}). Use a writable master.`;
  return `${subject} stores no new entries: ${remedy}`;
}
