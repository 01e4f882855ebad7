import type {
  CacheSpec,
  Mark,
  Store,
  StoreCache,
  StoreContext,
  StoreRecipe,
} from '../../core/store.js';
import { waitAtMost } from '../../time/timeout.js';
import { createSerializer } from '../../values/serializer/serializer.js';
import type { Connection } from './connection/connection.js';
import { openConnection } from './connection/open.js';
import { Invalidations } from './invalidations.js';
import { Keyspace } from './keyspace.js';
import { LocalCopies } from './local/heartbeats.js';
import { LocalCache } from './local/local-cache.js';
import { Marks } from './marks.js';
import { EVERYTHING, namePrefixFor, namePrefixOf, tagGroup } from './names.js';
import { type RedisSettings, type RedisStoreOptions, resolveOptions } from './options.js';
import { Lookups } from './reading/lookups.js';
import { createFastReads } from './reading/mget-fast-path.js';
import { RedisCache, type RedisServices } from './redis-cache.js';
import type { Shard } from './shard.js';
import { DeadEntrySweeper } from './sweeper.js';

/** How long an application's start waits for a Redis that neither answers nor refuses. */
const OPEN_WAIT = 1000;

/**
 * Keeps entries in Redis, where every process with the same `prefix` shares them.
 *
 * @example
 * CacheModule.forRoot({ store: redisStore({ url: 'redis://localhost:6379', prefix: 'shop' }) });
 */
export function redisStore(options: RedisStoreOptions): StoreRecipe {
  const settings = resolveOptions(options);
  return {
    async open(context) {
      const connection = await openConnection(settings, context);
      const store = new RedisStore(connection, settings, context);
      await waitAtMost(Math.max(OPEN_WAIT, settings.timeout), store.start());
      return store;
    },
  };
}

class RedisStore implements Store {
  readonly kind = 'redis';
  readonly shared = true;
  readonly keepsErrors = true;
  readonly timeout: number;
  readonly hasLocalCopies: boolean;
  private readonly services: RedisServices;
  private readonly marks: Marks;
  private readonly sweeper = new DeadEntrySweeper();
  private readonly copy?: LocalCopies;
  /** By the prefix of the cache's entry names, since a shared budget can evict from any cache. */
  private readonly evictionListeners = new Map<string, CacheSpec['onEvict']>();

  constructor(
    private readonly connection: Connection,
    private readonly settings: RedisSettings,
    private readonly context: StoreContext,
  ) {
    const { prefix, timeout, local, waitForLocalCopies, keepOnRestart = false } = settings;
    const onProblem = (reason: string, shard: Shard): void => {
      connection.report(reason);
      if (reason.includes('OOM')) this.sweeper.onFull(shard);
    };
    const keyspace = new Keyspace(prefix, { connection, timeout, keepOnRestart, onProblem });
    const dropLocally = (names: readonly string[]): void => this.copy?.drops.drop(names);
    this.timeout = timeout;
    this.hasLocalCopies = Boolean(local);
    this.copy = local && new LocalCopies(keyspace, connection, local, context);
    this.services = {
      keyspace,
      lookups: new Lookups(keyspace),
      fastReads: createFastReads(),
      invalidations: new Invalidations(keyspace, {
        timeout,
        waitForLocalCopies,
        dropLocally,
        onGroupsInvalidated: () => this.sweeper.onInvalidated(),
      }),
      timeout,
      onEvicted: (names) => {
        dropLocally(names);
        for (const name of names) {
          const prefix = namePrefixOf(name);
          this.evictionListeners.get(prefix)?.(1, name.slice(prefix.length));
        }
      },
    };
    this.marks = new Marks(keyspace, this.services.invalidations);
  }

  /** Learns the position, so that even the application's first call can be stored. */
  async start(): Promise<void> {
    await this.connection.attempted;
    await (this.copy ? this.copy.join() : this.ping());
  }

  cache(spec: CacheSpec): StoreCache {
    this.evictionListeners.set(namePrefixFor(spec.name), spec.onEvict);
    const serializer = createSerializer(spec.name, this.settings, this.context);
    const cache = new RedisCache(spec, serializer, this.services);
    return this.copy ? new LocalCache(cache, spec, this.copy) : cache;
  }

  invalidateTags(tags: readonly string[]): Promise<void> {
    return this.services.invalidations.invalidateGroups(tags.map(tagGroup));
  }

  mark(mark: Mark): Promise<void> {
    return this.marks.mark(mark);
  }

  unmark(mark: Mark, tags: readonly string[]): Promise<void> {
    return this.marks.unmark(mark, tags);
  }

  async clear(): Promise<void> {
    await this.services.invalidations.invalidateGroups([EVERYTHING]);
    this.sweeper.sweepPermanent(this.services.keyspace.shards);
  }

  propagate(): Promise<void> {
    return this.services.invalidations.propagate();
  }

  async ping(): Promise<void> {
    await Promise.all(this.services.keyspace.shards.map((shard) => shard.run('ping')));
  }

  warnings(): readonly string[] {
    return this.connection.warnings();
  }

  async close(): Promise<void> {
    this.services.keyspace.held.flush();
    await waitAtMost(this.timeout, Promise.allSettled([this.copy?.leave(), this.sweeper.close()]));
    this.connection.close();
  }
}
