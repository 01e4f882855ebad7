import type { StoreContext } from '../../../core/store.js';
import { warnOfUnsetSecret } from '../../store-options.js';
import type { RedisSettings } from '../options.js';
import { borrow } from './borrowed.js';
import {
  type Connection,
  isDenied,
  isReadOnly,
  type Listener,
  RedialError,
  type Send,
  type Transport,
} from './connection.js';
import { connect } from './owned.js';
import { onAbort, Reconnector } from './reconnector.js';
import { untraced } from './untraced.js';
import { Warnings } from './warnings.js';

/** Connects through the application's client, or through one of the store's own. */
export async function openConnection(
  settings: RedisSettings,
  context: StoreContext,
): Promise<Connection> {
  const { client, timeout } = settings;
  warnOfUnsetSecret(settings, context);
  const transport = client ? borrow(client, timeout) : await connect(settings);
  return new RedisConnection(transport, new Warnings(context));
}

/** Adds what is the same for every client library: no tracing, warnings, and the subscription. */
class RedisConnection implements Connection {
  readonly clustered: boolean;
  readonly keyPrefix: string;
  readonly attempted: Promise<void>;
  private subscriber?: Reconnector<void>;

  constructor(
    private readonly transport: Transport,
    private readonly log: Warnings,
  ) {
    this.clustered = transport.clustered;
    this.keyPrefix = transport.keyPrefix;
    this.attempted = transport.attempted;
  }

  get generation(): number {
    return this.transport.generation;
  }

  readonly send: Send = (command, keys, args) =>
    untraced(() => this.transport.send(command, keys, args)).catch((error: unknown) => {
      if (isDenied(error)) this.log.fromError(command[0], error);
      throw this.leavesReplica(error) ? new RedialError(error) : error;
    });

  listen(channels: string[], onSignal: Listener): Promise<void> {
    this.subscriber = new Reconnector(async (session) => {
      await this.transport.subscribe(session, channels, onSignal).catch((error: unknown) => {
        if (isDenied(error)) this.log.fromError('SUBSCRIBE', error);
        throw error;
      });
      this.log.allowed('SUBSCRIBE');
      onSignal();
      onAbort(session, () => onSignal());
    });
    return this.subscriber.attempted;
  }

  report(problem: string): void {
    this.log.fromScript(problem);
    this.leavesReplica(problem);
  }

  warnings(): readonly string[] {
    return this.log.current();
  }

  close(): void {
    this.subscriber?.close();
    this.transport.close();
  }

  /**
   * In a hosted service's failover, the old primary becomes a replica and keeps its connections,
   * while the address moves to the new primary. Only a new connection follows it there.
   */
  private leavesReplica(error: unknown): boolean {
    if (!isReadOnly(error)) return false;
    return this.transport.redial?.(new Error('Redis has become read-only')) ?? false;
  }
}
