import { ignore } from '../util/awaitable.js';
import type { Dialect } from './dialect.js';
import type { Connection, Driver, DriverHost, Pool, RunningDriver } from './driver.js';
import type { Load } from './load.js';
import { Session, type SessionServices } from './session.js';
import { STARVED_WARNING, StoreWaits, UnseenPool } from './store-waits.js';

/** What all the sessions of the process share. */
export type ProcessServices = Omit<SessionServices, 'waitForStore' | 'onClosed'>;

/** One kind of database in this process. It joins the connections of its drivers to its dialect. */
export class FollowedDatabase<Kind extends Dialect = Dialect> implements DriverHost {
  readonly loaded: Promise<void>;
  private isLoaded = false;
  private readonly drivers = new Map<string, RunningDriver>();
  private readonly waits = new WeakMap<Pool, StoreWaits>();
  /** By the address of their connections. */
  private readonly unseenPools = new Map<string, UnseenPool>();

  constructor(
    readonly dialect: Kind,
    private readonly services: ProcessServices,
  ) {
    this.loaded = dialect.load().then(() => void (this.isLoaded = true));
  }

  add(driver: Driver, library: unknown): void {
    const running = this.drivers.get(driver.name) ?? driver.start(this);
    this.drivers.set(driver.name, running);
    running.add(library);
  }

  checkDrivers(isLastCheck: boolean): void {
    for (const driver of this.drivers.values()) driver.check(isLastCheck);
  }

  stop(): void {
    for (const driver of [...this.drivers.values()].reverse()) driver.stop();
  }

  /** A migration may run while the application starts, and its writes must not pass unseen. */
  notReady(): Promise<unknown> | undefined {
    return this.isLoaded ? undefined : this.loaded.catch(ignore);
  }

  open(connection: Connection): Session {
    const { host, port, database, user } = connection;
    const address = JSON.stringify([host, port, database, user]);
    const session: Session = new Session(connection, this.dialect, {
      ...this.services,
      waitForStore: (work) =>
        this.waitsOf(connection.pool ?? this.unseenPoolOf(address, session)).wait(work),
      onClosed: () => {
        const unseen = this.unseenPools.get(address);
        unseen?.connections.delete(session);
        if (unseen?.connections.size === 0) this.unseenPools.delete(address);
      },
    });
    return session;
  }

  waitsForPool(load: Load, change: number): void {
    this.services.loads.waitsForPool(load, change);
  }

  missedWrites(): void {
    void this.services.applications.invalidate([this.dialect.tags.everything]);
  }

  cannotFollow(warning: string): void {
    const { loads, pending } = this.services;
    this.warn(warning);
    loads.hasUnknownDriver = true;
    // Its writes may come at any time, so the entries of other processes are of no use either.
    pending.hideForGood(this.dialect.tags.everything);
  }

  warn(warning: string): void {
    this.services.applications.warn(warning);
  }

  /** Only connections that write count. One that waits for notifications is always idle, and in no pool. */
  private unseenPoolOf(address: string, session: Session): UnseenPool {
    const pool = this.unseenPools.get(address) ?? new UnseenPool();
    this.unseenPools.set(address, pool);
    pool.connections.add(session);
    return pool;
  }

  private waitsOf(pool: Pool): StoreWaits {
    let waits = this.waits.get(pool);
    if (waits === undefined)
      this.waits.set(pool, (waits = new StoreWaits(pool, () => this.warn(STARVED_WARNING))));
    return waits;
  }
}
