import type { ConnectionListener, DriverHost } from '../../../follow/driver.js';
import { noteCaller } from '../../../patching/callers.js';
import { wrapMethod } from '../../../patching/wrap-method.js';
import { type PgClient, type PgModule, queueOf } from './pg.js';
import type { Pools } from './pools.js';
import { Tap } from './tap.js';

/** Taps each client of the copies of `pg` that it has patched, at the client's first query. */
export class Clients {
  private readonly taps = new Map<PgClient, Tap>();
  /** The `query_timeout` of the query that is being queued, which `pg` keeps nowhere. */
  private timeout: unknown;

  constructor(
    private readonly host: Pick<DriverHost, 'notReady' | 'open'>,
    private readonly pools: Pick<Pools, 'of'>,
  ) {}

  /** Changes the prototype, so it reaches the clients that exist already. Returns the undo. */
  patch({ Client }: PgModule): () => void {
    const setTimeoutOfQuery = (timeout: unknown): void => void (this.timeout = timeout);
    const undoQuery = wrapMethod('pg client', Client.prototype, 'query', (query) => {
      return function (config, ...rest) {
        noteCaller();
        setTimeoutOfQuery((config as { query_timeout?: unknown } | undefined)?.query_timeout);
        try {
          return query.call(this, config, ...rest);
        } finally {
          setTimeoutOfQuery(undefined);
        }
      };
    });
    const onPulse = this.onPulse.bind(this);
    const undoPulse = wrapMethod('pg client', Client.prototype, '_pulseQueryQueue', (pulse) => {
      return function () {
        onPulse(this, pulse);
      };
    });
    return () => {
      undoPulse();
      undoQuery();
    };
  }

  removeTaps(): void {
    for (const tap of this.taps.values()) tap.remove();
    this.taps.clear();
  }

  private onPulse(client: PgClient, pulse: PgClient['_pulseQueryQueue']): void {
    if (queueOf(client).length === 0) {
      pulse.call(client);
      this.taps.get(client)?.dropUnsent();
      return;
    }
    const notReady = this.host.notReady();
    if (notReady) void notReady.then(() => client._pulseQueryQueue());
    else (this.taps.get(client) ?? this.tap(client)).send(pulse, this.timeout);
  }

  private tap(client: PgClient): Tap {
    const tap = new Tap(client, this.open(client), () => this.taps.delete(client));
    this.taps.set(client, tap);
    return tap;
  }

  private open(client: PgClient): ConnectionListener {
    const { pools } = this;
    const { host, port, database, user, options } = client.connectionParameters;
    return this.host.open({
      ...{ host, port, database, user, options },
      get pool() {
        return pools.of(client);
      },
    });
  }
}
