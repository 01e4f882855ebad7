import type { Driver, DriverHost, RunningDriver } from '../../../follow/driver.js';
import { loadedCopiesOf, onLoad } from '../../../patching/installed.js';
import { onInstance, ownValue } from '../../../patching/instances.js';
import { holderOf, wrapMethod } from '../../../patching/wrap-method.js';
import { Clients } from './clients.js';
import { takeEarlyWrites } from './early-writes.js';
import { asPg, isNeon, NEON, PG, PG_NATIVE } from './find-pg.js';
import { Pools } from './pools.js';
import { whyNotFollowed } from './probe.js';

const NOTHING_CACHED = 'Its writes would leave entries stale, so nothing is cached.';

export const pgDriver: Driver = { name: 'pg', start: (host) => new PgDriver(host) };

/** Finds the copies of `pg`, and patches those that we understand. */
class PgDriver implements RunningDriver {
  private readonly pools: Pools;
  private readonly clients: Clients;
  /** The prototypes of the copies' clients. */
  private readonly copies = new Set<object>();
  private readonly undos: (() => void)[];
  private hasConnection = false;
  private hasRefused = false;

  constructor(private readonly host: DriverHost) {
    if (takeEarlyWrites()) host.missedWrites();
    this.pools = new Pools(host);
    const open: DriverHost['open'] = (connection) => {
      this.hasConnection = true;
      return host.open(connection);
    };
    this.clients = new Clients({ notReady: () => host.notReady(), open }, this.pools);
    this.undos = [
      onLoad(PG, (copy) => this.add(copy)),
      onLoad(PG_NATIVE, () => this.check(false)),
      onLoad(NEON, () => this.warnOfNeon()),
      // Node does not list its ES module, but its pool leads to its client.
      onInstance((instance) => isNeon(ownValue(instance, 'Client')) && this.warnOfNeon()),
    ];
    for (const copy of loadedCopiesOf(PG)) this.add(copy);
  }

  add(copy: unknown): void {
    const pg = asPg(copy);
    if (!pg) return;
    // A subclass has the methods of its parent, which must not be patched twice.
    const { prototype } = pg.Client;
    const holder =
      '_pulseQueryQueue' in prototype ? holderOf(prototype, '_pulseQueryQueue') : prototype;
    if (this.copies.has(holder)) return;
    this.copies.add(holder);
    const why = whyNotFollowed(pg);
    if (why === undefined) {
      this.undos.push(
        this.clients.patch(pg),
        wrapMethod('pg pool', pg.Pool.prototype, 'connect', this.pools.wrapConnect),
      );
      return;
    }
    this.hasRefused = true;
    this.host.cannotFollow(
      `postgres() cannot follow a copy of pg that this process has loaded, because ${why}. ` +
        `${NOTHING_CACHED} Connect with version 8 of the "pg" package itself, 8.11 or later.`,
    );
  }

  check(isLastCheck: boolean): void {
    const { size } = this.copies;
    for (const copy of loadedCopiesOf(PG)) this.add(copy);
    // A loader other than Node's, such as Jest's, has loaded a copy. We have missed its statements so far.
    if (this.copies.size > size) this.host.missedWrites();
    if (loadedCopiesOf(NEON).length > 0) this.warnOfNeon();
    if (loadedCopiesOf(PG_NATIVE).length > 0) {
      this.host.cannotFollow(
        'postgres() cannot see the statements of pg-native, which this process has loaded. ' +
          `${NOTHING_CACHED} Uninstall pg-native.`,
      );
    } else if (isLastCheck && !this.hasConnection && !this.hasRefused) {
      this.host.warn(
        'postgres() has seen no statement, although cached methods have run. If they read PostgreSQL, ' +
          'their entries go stale. It follows only the "pg" driver; if a bundle has its own copy, ' +
          "pass that: import pg from 'pg', and postgres({ pg }).",
      );
    }
  }

  stop(): void {
    // Copies of pg may share one pg-pool, whose wrappers must come off in reverse order.
    for (const undo of this.undos.reverse()) undo();
    this.clients.removeTaps();
  }

  /** An ORM may load it and never use it, so the cache stays on. */
  private warnOfNeon(): void {
    if (this.hasRefused) return;
    this.host.warn(
      "postgres() cannot see the statements of Neon's serverless driver, which this process has " +
        'loaded. Entries go stale if a cached method reads through it, or if it writes their rows. ' +
        'Connect to Neon with the "pg" package.',
    );
  }
}
