import { all, type Awaitable, ignore } from '../util/awaitable.js';
import { ClearedPartitions } from './deploys/cleared-partitions.js';
import { CrossDeployCache, type DeployedMethod } from './deploys/cross-deploy-cache.js';
import { MISSING_TAGS } from './deploys/missing-tags.js';
import { messageOf } from './errors.js';
import type { Follower } from './follow/follower.js';
import { hidingPendingWrites } from './follow/pending-writes.js';
import { hiding } from './hiding.js';
import type { Monitor } from './observing/monitor.js';
import { WINDOW_SIZE } from './resilience/invalidation-window.js';
import { ResilientCache } from './resilience/resilient-cache.js';
import { StoreSupervisor } from './resilience/store-supervisor.js';
import type { CacheSpec, Mark, Store, StoreCache } from './store.js';

export interface StoreHealth {
  readonly kind: string;
  readonly status: 'up' | 'down';
  /** Why it is down. */
  readonly error?: string;
  /** What is wrong although it works. Absent if nothing is. */
  readonly warnings?: readonly string[];
}

/** A store as one application uses it: under its name and, if it is shared, behind a supervisor. */
export class OpenStore {
  readonly kind: string;
  readonly shared: boolean;
  readonly hasLocalCopies: boolean;
  readonly keepsErrors: boolean;
  readonly maxTags: number;
  private readonly supervisor: StoreSupervisor | undefined;
  private readonly partitions: ClearedPartitions;
  private readonly warn: (message: string) => void;

  constructor(
    readonly name: string,
    private readonly store: Store,
    monitor: Monitor,
    enabled = true,
  ) {
    this.kind = store.kind;
    this.shared = store.shared;
    this.hasLocalCopies = store.hasLocalCopies === true;
    this.warn = (message) => monitor.warnOnce(message);
    this.partitions = new ClearedPartitions(store, this.warn);
    const replayed = {
      invalidateTags: (tags: readonly string[]) => this.partitions.invalidateTags(tags),
      clear: () => store.clear(),
      propagate: store.propagate?.bind(store),
    };
    this.supervisor = store.shared
      ? new StoreSupervisor(name, store, monitor, enabled, replayed)
      : undefined;
    this.keepsErrors = store.keepsErrors === true;
    this.maxTags = store.maxTags ?? Infinity;
  }

  /** Checks in the background that the store works. */
  start(): void {
    this.supervisor?.start();
  }

  /** A cache's entries, with every layer between the store and the read path, from the store up. */
  cache(
    spec: CacheSpec,
    onFailure: () => void,
    method: DeployedMethod | undefined,
    follower: Follower | undefined,
  ): StoreCache {
    const { store, supervisor, partitions, warn } = this;
    let cache =
      supervisor && method ? new CrossDeployCache(store, spec, method, warn) : store.cache(spec);
    if (supervisor) {
      // This layer reads the store too, so it needs the supervisor's deadline above it.
      cache = partitions.over(cache);
      cache = new ResilientCache(cache, supervisor, onFailure);
      cache = hiding(cache, MISSING_TAGS);
    }
    if (follower) cache = hidingPendingWrites(cache, follower, this.shared);
    return cache;
  }

  get takesMarks(): boolean {
    return this.shared && this.store.mark !== undefined && this.store.unmark !== undefined;
  }

  /** It never rejects: the write goes on although the store has failed, which the supervisor logs. */
  mark(mark: Mark): Awaitable<void> {
    if (this.takesMarks) return this.supervisor?.mark(() => this.store.mark?.(mark)).catch(ignore);
  }

  /** Also ends the mark. If that fails, the tags wait in the backlog, and the mark lapses. */
  invalidateTags(tags: readonly string[], mark?: Mark): Awaitable<void> {
    const { store, supervisor } = this;
    if (supervisor && mark && this.takesMarks) {
      const unmark = (last: readonly string[]): Promise<void> =>
        supervisor.invalidate('unmark', { tags: last }, () => store.unmark?.(mark, last));
      return tags.length <= WINDOW_SIZE
        ? unmark(tags)
        : Promise.resolve(this.invalidateTags(tags)).then(() => unmark([]));
    }
    if (tags.length === 0) return;
    if (supervisor === undefined) return store.invalidateTags(tags);
    const sent: Promise<void>[] = [];
    for (let start = 0; start < tags.length; start += WINDOW_SIZE) {
      const part = tags.slice(start, start + WINDOW_SIZE);
      sent.push(
        supervisor.invalidate('invalidateTags', { tags: part }, () =>
          this.partitions.invalidateTags(part),
        ),
      );
    }
    return all(sent);
  }

  clear(): Awaitable<void> {
    const work = (): Awaitable<void> => this.store.clear();
    return this.supervisor ? this.supervisor.invalidate('clear', 'everything', work) : work();
  }

  holdReads(until: Promise<unknown>): void {
    this.supervisor?.holdReads(until);
  }

  async health(): Promise<StoreHealth> {
    try {
      await this.supervisor?.ping();
      const warnings = [...(this.store.warnings?.() ?? []), ...(this.supervisor?.warnings ?? [])];
      return { kind: this.kind, status: 'up', ...(warnings.length > 0 && { warnings }) };
    } catch (error) {
      return { kind: this.kind, status: 'down', error: messageOf((error as Error).cause) };
    }
  }

  async close(): Promise<void> {
    await (this.supervisor ?? this.store).close?.();
  }
}
