import type { CacheSpec, Store, StoreCache, StoreContext, StoreRecipe } from '../../core/store.js';
import { createSerializer } from '../../values/serializer/serializer.js';
import { borrow } from './connection/borrowed.js';
import type { Connection } from './connection/connection.js';
import { troubleWarning } from './connection/failures.js';
import { connect } from './connection/owned.js';
import { Invalidations } from './invalidations.js';
import { Keyspace } from './keyspace.js';
import { LocalCache } from './local/local-cache.js';
import { LocalCopy } from './local/local-copy.js';
import { entryStem, EVERYTHING, stemOf, tagMark } from './names.js';
import { type RedisSettings, type RedisStoreOptions, resolveOptions } from './options.js';
import { Lookups } from './reading/lookups.js';
import { rereads } from './reading/rereads.js';
import { RedisCache, type Services } from './redis-cache.js';
import { Sweeper } from './sweeper.js';
import { atMost } from './timing.js';

/** How long an application's start waits for a Redis that neither answers nor refuses. */
const OPEN_WAIT = 1000;

/** Keeps entries in Redis, where every process with the same `prefix` shares them. */
export function redisStore(options: RedisStoreOptions): StoreRecipe {
  const settings = resolveOptions(options);
  return {
    async open(context) {
      const connection = settings.client ? borrow(settings.client) : await connect(settings);
      const store = new RedisStore(connection, settings, context);
      await atMost(Math.max(OPEN_WAIT, settings.timeout), store.start());
      return store;
    },
  };
}

class RedisStore implements Store {
  readonly kind = 'redis';
  readonly shared = true;
  readonly timeout: number;
  private readonly services: Services;
  private readonly sweeper: Sweeper;
  private readonly copy?: LocalCopy;
  /** By the stem of the cache's entries: a shared budget evicts from caches other than the writer's. */
  private readonly evictionListeners = new Map<string, CacheSpec['onEvict']>();

  constructor(
    private readonly connection: Connection,
    private readonly settings: RedisSettings,
    private readonly context: StoreContext,
  ) {
    const { prefix, timeout, local, waitForLocalCopies } = settings;
    const onTrouble = (reason: string): void => context.warn(troubleWarning(context.name, reason));
    const keyspace = new Keyspace(prefix, { connection, timeout, onTrouble });
    const dropLocally = (subjects: readonly string[]): void => this.copy?.drops.drop(subjects);
    this.timeout = timeout;
    this.sweeper = new Sweeper(keyspace.buckets);
    this.copy = local && new LocalCopy(keyspace, connection, local, context.warn);
    this.services = {
      keyspace,
      lookups: new Lookups(keyspace),
      rereads: rereads(),
      invalidations: new Invalidations(keyspace, { timeout, waitForLocalCopies, dropLocally }),
      onEvicted: (names) => {
        dropLocally(names);
        for (const name of names) this.evictionListeners.get(stemOf(name))?.(1);
      },
    };
  }

  /** Learns the position, so that even the application's first call can be stored. */
  async start(): Promise<void> {
    await this.connection.attempted;
    await (this.copy ? this.copy.join() : this.ping());
  }

  cache(spec: CacheSpec): StoreCache {
    this.evictionListeners.set(entryStem(spec.name), spec.onEvict);
    const serializer = createSerializer(spec.name, this.settings, this.context);
    const cache = new RedisCache(spec, serializer, this.services);
    return this.copy ? new LocalCache(cache, spec, this.copy) : cache;
  }

  invalidateTags(tags: readonly string[]): Promise<void> {
    return this.services.invalidations.invalidateMarks(tags.map(tagMark));
  }

  async clear(): Promise<void> {
    await this.services.invalidations.invalidateMarks([EVERYTHING]);
    this.sweeper.sweep();
  }

  propagate(): Promise<void> {
    return this.services.invalidations.propagate();
  }

  async ping(): Promise<void> {
    await Promise.all(this.services.keyspace.buckets.map((bucket) => bucket.run('ping')));
  }

  async close(): Promise<void> {
    await atMost(this.timeout, Promise.allSettled([this.copy?.leave(), this.sweeper.finished]));
    this.connection.close();
  }
}
