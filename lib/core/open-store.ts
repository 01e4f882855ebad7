import { messageOf } from './errors.js';
import { GuardedCache } from './guard/guarded-cache.js';
import { Guard } from './guard/guard.js';
import type { Monitor } from './observing/monitor.js';
import type { Awaitable, CacheSpec, Store, StoreCache } from './store.js';

export interface StoreHealth {
  readonly kind: string;
  readonly status: 'up' | 'down';
  /** Why it is down. */
  readonly error?: string;
}

/** A store as one application uses it: under its name and, if it is shared, behind a guard. */
export class OpenStore {
  readonly kind: string;
  readonly shared: boolean;
  private readonly guard: Guard | undefined;

  constructor(
    readonly name: string,
    private readonly store: Store,
    monitor: Monitor,
    enabled = true,
  ) {
    this.kind = store.kind;
    this.shared = store.shared;
    this.guard = store.shared ? new Guard(name, store, monitor, enabled) : undefined;
    this.guard?.start();
  }

  cache(spec: CacheSpec, onFailure: () => void): StoreCache {
    const cache = this.store.cache(spec);
    return this.guard ? new GuardedCache(cache, this.guard, onFailure) : cache;
  }

  invalidateTags(tags: readonly string[]): Awaitable<void> {
    const work = (): Awaitable<void> => this.store.invalidateTags(tags);
    return this.guard ? this.guard.invalidate('invalidateTags', { tags }, work) : work();
  }

  clear(): Awaitable<void> {
    const work = (): Awaitable<void> => this.store.clear();
    return this.guard ? this.guard.invalidate('clear', 'everything', work) : work();
  }

  holdReads(until: Promise<unknown>): void {
    this.guard?.holdReads(until);
  }

  async health(): Promise<StoreHealth> {
    try {
      await this.guard?.ping();
      return { kind: this.kind, status: 'up' };
    } catch (error) {
      return { kind: this.kind, status: 'down', error: messageOf((error as Error).cause) };
    }
  }

  async close(): Promise<void> {
    await (this.guard ?? this.store).close?.();
  }
}
