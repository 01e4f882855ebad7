import type { Dependencies } from '../core/dependencies.js';
import type {
  FollowContext,
  FollowedTable,
  Follower,
  Refusal,
  WaitTimes,
} from '../core/follow/follower.js';
import { ExpiringMap } from '../expiring-map/expiring-map.js';
import type { Key } from '../keys/key.js';
import { now } from '../time/clock.js';
import { type Awaitable, ignore } from '../util/awaitable.js';
import { processWide } from '../util/process-wide.js';
import { Applications } from './applications.js';
import { Database } from '../postgres/dialect/catalog/database.js';
import { asPg, importParser, PG, PG_NATIVE } from '../postgres/drivers/pg/find-pg.js';
import { patch } from '../postgres/drivers/pg/patch.js';
import type { PgClient, PgModule, PgQuery } from '../postgres/drivers/pg/pg.js';
import { Tap } from '../postgres/drivers/pg/tap.js';
import { takeEarlyWrites } from '../postgres/drivers/pg/early-writes.js';
import { watchHiddenReads } from './hidden-reads/index.js';
import { loadedCopiesOf, onLoad } from '../patching/installed.js';
import { Loads } from './loads.js';
import { Session } from './session.js';
import { Parser } from '../postgres/dialect/sql/parser.js';
import { TableUsage } from './table-usage.js';
import { EVERYTHING } from './tags.js';
import type { Transaction } from './transaction.js';

/** How long a transaction may seem to wait for a load. We can see only the queue of pg's own pool. */
const PG_POOL_WAIT_MS = 20;
const UNSEEN_WAIT_MS = 100;
const OTHER_PROCESS_WAIT_MS = 1000;
/** After this many loads, a process that has sent no statement is probably using another driver. */
const LOADS_BEFORE_WARNING = 5;
const MAX_DATABASES = 1000;

const shared = processWide<{ follower?: PostgresFollower }>('postgres', () => ({}));

/** Follows every connection of the process. There is one, which all its applications share. */
export class PostgresFollower {
  static get current(): PostgresFollower | undefined {
    return shared.follower;
  }

  static async start(pg: PgModule, context: FollowContext): Promise<Follower> {
    const hasMissedWrites = takeEarlyWrites();
    const follower = (shared.follower ??= new PostgresFollower());
    const handle = follower.join(context);
    for (const copy of [pg, ...loadedCopiesOf(PG)]) follower.watch(copy);
    if (hasMissedWrites) void context.invalidateTags([EVERYTHING]);
    await follower.parserLoaded.catch((error: unknown) => {
      handle.close();
      throw error;
    });
    return handle;
  }

  /** By address and user. Rotating credentials bring new users for ever, so there is a limit. */
  readonly databases = new ExpiringMap<string, Database>({ max: MAX_DATABASES });
  private readonly usage = new TableUsage();
  readonly applications = new Applications(this.usage);
  private readonly loads = new Loads();
  private readonly openTransactions = new Set<Transaction>();
  private readonly taps = new Map<PgClient, { tap: Tap; forget: () => void }>();
  /** How to undo the patch of each copy of `pg`. */
  private readonly patches = new Map<object, () => void>();
  private readonly otherUndos = [
    onLoad(PG, (copy) => this.watch(copy)),
    onLoad(PG_NATIVE, () => this.checkDrivers()),
    watchHiddenReads((load, _reason, warning) => this.loads.refuse(load, warning)),
  ];
  private reviews = 0;
  private parser: Parser | undefined;
  private readonly parserLoaded = importParser().then((parse) => {
    this.parser = new Parser(parse);
  });

  private join(context: FollowContext): Follower {
    const { openTransactions, applications } = this;
    const hasUncommitted = (tags?: Iterable<string>): boolean => {
      for (const one of openTransactions)
        if (!one.isEnding && (tags ? one.touches(tags) : one.hasWrites)) return true;
      return false;
    };
    applications.contexts.add(context);
    return {
      name: 'PostgreSQL',
      get hasOpenTransactions() {
        return openTransactions.size > 0;
      },
      get hasUncommittedWrites() {
        return openTransactions.size > 0 && hasUncommitted();
      },
      isUncommitted: hasUncommitted,
      mayBeBlocked: (load, waiters) => this.mayBeBlocked(load, waiters),
      repeatAtCommit: (act: () => Awaitable<void>) => {
        for (const transaction of openTransactions) transaction.repeatAtCommit(act);
      },
      review: (load, cache, key) => this.review(load, cache, key),
      trackTables: () => (this.usage.isOn = true),
      tablesOf: (cache): FollowedTable[] => this.usage.of(cache),
      close: () => {
        if (applications.contexts.delete(context) && applications.contexts.size === 0) this.stop();
      },
    };
  }

  private watch(copy: unknown): void {
    const pg = asPg(copy);
    if (!pg || this.patches.has(pg.Client.prototype)) return;
    const undo = patch(pg, {
      // A migration may run while the application starts, and its writes must not pass unseen.
      notReady: () => (this.parser ? undefined : this.parserLoaded.catch(ignore).then(ignore)),
      queued: (client, query) => this.queued(client, query),
      waitsForPool: (load, change) => this.loads.waitsForPool(load, change),
    });
    this.patches.set(pg.Client.prototype, undo);
  }

  private queued(client: PgClient, query: PgQuery): void {
    const tap = this.taps.get(client)?.tap ?? this.tap(client);
    if (!tap.has(query)) tap.add(query);
  }

  private tap(client: PgClient): Tap {
    const { applications, loads, openTransactions } = this;
    const { host, port, database: name, user } = client.connectionParameters;
    const address = JSON.stringify([host, port, name, user]);
    const database = this.databases.get(address) ?? new Database(applications);
    this.databases.set(address, database);
    const session = new Session(client, database, { applications, loads, openTransactions });
    const tap = new Tap(client, this.parser as Parser, session);
    const forget = (): void => void this.taps.delete(client);
    client.connection.once('end', forget);
    this.taps.set(client, { tap, forget });
    return tap;
  }

  /**
   * A caller inside a transaction holds a connection, and sends nothing while it waits. So a deadlock
   * needs a transaction that has been idle since before the wait, and a load that lacks a connection or a lock.
   */
  private mayBeBlocked(load: Dependencies | undefined, { first, last }: WaitTimes): boolean {
    const waitingFor = (ms: number): Transaction[] =>
      [...this.openTransactions].filter(
        ({ idleSince }) => idleSince <= last && now() - Math.max(idleSince, first) >= ms,
      );
    if (load === undefined) return waitingFor(OTHER_PROCESS_WAIT_MS).length > 0;
    switch (this.loads.waitOf(load)) {
      case 'no database':
        return false;
      case 'pool':
        return waitingFor(PG_POOL_WAIT_MS).length > 0;
      case 'locking statement':
        return waitingFor(UNSEEN_WAIT_MS).length > 0;
      case 'statement':
        return waitingFor(UNSEEN_WAIT_MS).some(({ locksTables }) => locksTables);
      case undefined:
        return waitingFor(UNSEEN_WAIT_MS).some(({ isFromPgPool }) => !isFromPgPool);
    }
  }

  private review(load: Dependencies, cache: string, key: Key): Refusal | undefined {
    if (++this.reviews === 1 || this.reviews === LOADS_BEFORE_WARNING) this.checkDrivers();
    const refusal = this.loads.review(load);
    if (load.tags.has(EVERYTHING)) this.usage.loaded(cache, key, load.tags, load.startedAt);
    return refusal;
  }

  private checkDrivers(): void {
    const { size } = this.patches;
    for (const copy of loadedCopiesOf(PG)) this.watch(copy);
    // A loader other than Node's, such as Jest's, has loaded a copy. We have missed its statements so far.
    if (this.patches.size > size) void this.applications.invalidate([EVERYTHING]);
    if (loadedCopiesOf(PG_NATIVE).length > 0) {
      this.applications.warn(
        'postgres() cannot see the statements of pg-native, which this process has loaded. Entries ' +
          'that are read or written through it go stale. Uninstall pg-native.',
      );
    } else if (this.reviews === LOADS_BEFORE_WARNING && this.databases.size === 0) {
      this.applications.warn(
        'postgres() has seen no statement, although cached methods have run. If they read PostgreSQL, ' +
          'their entries go stale. It follows only the "pg" driver; if a bundle has its own copy, ' +
          "pass that: import pg from 'pg', and postgres({ pg }).",
      );
    }
  }

  private stop(): void {
    shared.follower = undefined;
    // Copies of pg may share one pg-pool, whose wrappers must come off in reverse order.
    for (const undo of [...this.patches.values(), ...this.otherUndos].reverse()) undo();
    for (const [client, { tap, forget }] of this.taps) {
      tap.remove();
      client.connection.off('end', forget);
    }
  }
}
