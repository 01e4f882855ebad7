import {
  earlyWatchers,
  type EndedLoad,
  type FollowContext,
  type Follower,
  type FollowRecipe,
  type Refusal,
} from '../core/follow/follower.js';
import { processWide } from '../util/process-wide.js';
import { Applications } from './applications.js';
import { leaveAfterWrites } from './closing.js';
import { mayBeBlocked } from './deadlocks.js';
import type { Dialect } from './dialect.js';
import type { Driver } from './driver.js';
import { FollowedDatabase } from './followed-database.js';
import { HiddenReads } from './hidden-reads/hidden-reads.js';
import { stateIfAny } from './load-state.js';
import { Loads } from './loads.js';
import { PendingWrites } from './pending-writes.js';
import { TenantDatabases } from './tenant-databases.js';
import { Timers } from './timers.js';
import type { Transaction } from './transaction.js';

export { earlyWatchers, type FollowRecipe };

/** After this many loads, a process that has sent no statement is probably using another driver. */
const LOADS_BEFORE_LAST_CHECK = 5;
const MANY_TAGS = 16;

const shared = processWide<{ following?: Following }>('follow', () => ({}));

/** What an entry point such as `postgres()` knows of its kind of database. */
export interface DatabaseKind<Kind extends Dialect> {
  /** The same as its dialect's. A process has one dialect of each name, for all its applications. */
  readonly name: string;
  newDialect(applications: Applications): Kind;
  /** Gives the dialect one application's options. */
  configure(dialect: Kind): void;
  drivers(): Promise<Drivers>;
}

/** Each with the copy of its library that the application uses. */
type Drivers = readonly (readonly [driver: Driver, library: unknown])[];

export function follow<Kind extends Dialect>(kind: DatabaseKind<Kind>): FollowRecipe {
  return {
    async start(context) {
      const drivers = await kind.drivers();
      return (shared.following ??= new Following()).start(context, kind, drivers);
    },
  };
}

/** The dialect of that name and the applications, while any of them follows it. */
export function followed(
  name: string,
): { dialect: Dialect; applications: Applications } | undefined {
  const { following } = shared;
  const dialect = following?.databases.get(name)?.dialect;
  return following && dialect && { dialect, applications: following.applications };
}

/** Follows every connection of the process. There is one, which all its applications share. */
class Following {
  readonly databases = new Map<string, FollowedDatabase>();
  readonly applications = new Applications();
  private readonly loads = new Loads(
    new TenantDatabases(() => {
      const tags = [...this.databases.values()].map(({ dialect }) => dialect.tags.everything);
      void this.applications.invalidate(tags);
    }),
  );
  private readonly pending = new PendingWrites();
  private readonly timers = new Timers();
  private readonly openTransactions = new Set<Transaction>();
  private readonly followers = new Map<FollowContext, Follower & { name: string }>();
  private readonly hiddenReads = new HiddenReads(
    (...args) => this.loads.refuse(...args),
    (warning) => this.applications.warn(warning),
  );
  private reviews = 0;
  /** Long lists of tags with none about sessions. A store shows each hit on an entry the same list. */
  private readonly assumeNothing = new WeakSet<readonly string[]>();

  async start<Kind extends Dialect>(
    context: FollowContext,
    kind: DatabaseKind<Kind>,
    drivers: Drivers,
  ): Promise<Follower> {
    const follower = this.followers.get(context) ?? this.join(context);
    const names = new Set(follower.name ? follower.name.split(' and ') : []).add(kind.name);
    follower.name = [...names].join(' and ');
    try {
      const database = this.databaseOf(kind);
      kind.configure(database.dialect);
      for (const [driver, library] of drivers) database.add(driver, library);
      await database.loaded;
    } catch (error) {
      this.leave(context);
      throw error;
    }
    return follower;
  }

  private databaseOf<Kind extends Dialect>(kind: DatabaseKind<Kind>): FollowedDatabase<Kind> {
    const { applications, loads, pending, timers, openTransactions } = this;
    let database = this.databases.get(kind.name);
    if (database === undefined) {
      const services = { applications, loads, pending, timers, openTransactions };
      database = new FollowedDatabase(kind.newDialect(applications), services);
      this.databases.set(kind.name, database);
      loads.databaseKinds.add(database.dialect.tags);
    }
    return database as FollowedDatabase<Kind>;
  }

  private join(context: FollowContext): Follower & { name: string } {
    const { openTransactions, pending, loads } = this;
    const follower: Follower & { name: string } = {
      name: '',
      get hasOpenTransactions() {
        return openTransactions.size > 0;
      },
      get hasPendingWrites() {
        return pending.hasAny;
      },
      isPending: pending.touch,
      pendingFromNow: () => pending.fromNow(),
      isForOtherSessions: (tags) => this.isForOtherSessions(tags),
      mayBeBlocked: (load, waiters) =>
        mayBeBlocked(load ? loads.waitOf(load) : 'other process', openTransactions, waiters),
      hasBegunReading: (load) => load.tags.size > 0 || stateIfAny(load)?.hasSent === true,
      repeatAtCommit: (act) => {
        for (const transaction of openTransactions) transaction.repeatAtCommit(act);
      },
      review: (ended) => this.review(ended),
      trackTables: () => (loads.usage.isOn = true),
      tablesOf: (cache) => loads.usage.of(cache),
      close: () =>
        pending.hasAny && context.hasSharedStore()
          ? leaveAfterWrites(context, pending, () => this.leave(context))
          : this.leave(context),
    };
    this.followers.set(context, follower);
    this.applications.contexts.add(context);
    return follower;
  }

  private isForOtherSessions(tags: readonly string[]): boolean {
    const isLong = tags.length > MANY_TAGS;
    if (isLong && this.assumeNothing.has(tags)) return false;
    let assumes = false;
    for (const { dialect } of this.databases.values()) {
      for (const tag of tags) {
        if (!tag.startsWith(dialect.tags.session)) continue;
        if (dialect.isForOtherSessions(tag)) return true;
        assumes = true;
      }
    }
    if (isLong && !assumes) this.assumeNothing.add(tags);
    return false;
  }

  private review(ended: EndedLoad): Refusal | undefined {
    const isLastCheck = ++this.reviews === LOADS_BEFORE_LAST_CHECK;
    if (this.reviews === 1 || isLastCheck)
      for (const database of this.databases.values()) database.checkDrivers(isLastCheck);
    this.hiddenReads.review(ended.load);
    return this.loads.review(ended);
  }

  private leave(context: FollowContext): void {
    this.applications.contexts.delete(context);
    if (!this.followers.delete(context) || this.followers.size > 0) return;
    shared.following = undefined;
    for (const database of this.databases.values()) database.stop();
    this.hiddenReads.stop();
    this.timers.stop();
  }
}
