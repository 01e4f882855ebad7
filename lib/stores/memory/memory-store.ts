import type { CacheSpec, Store, StoreCache, StoreContext, StoreRecipe } from '../../core/store.js';
import { ByteBudgets } from './heap-entries.js';
import { InvalidationHistory } from './invalidation-history.js';
import { MemoryCache } from './memory-cache.js';

/** Keeps entries in the memory of this process. It is the default store. */
export function memoryStore(): StoreRecipe;
export function memoryStore(...options: unknown[]): StoreRecipe {
  if (options.length > 0) {
    throw new TypeError(
      'memoryStore takes no options. Set "max", "ttl" and the like on CacheModule or on @Cached.',
    );
  }
  return { open: (context) => new MemoryStore(context) };
}

export class MemoryStore implements Store {
  readonly kind = 'memory';
  readonly shared = false;
  private readonly history = new InvalidationHistory();
  private readonly caches: MemoryCache[] = [];
  private readonly budgets = new ByteBudgets();

  constructor(private readonly context: Pick<StoreContext, 'warn'>) {}

  cache(spec: CacheSpec): StoreCache {
    const cache = new MemoryCache(spec, this.history, this.budgets, this.context.warn);
    if (!spec.transient) this.caches.push(cache);
    return cache;
  }

  invalidateTags(tags: readonly string[]): void {
    this.history.invalidateTags(tags);
  }

  clear(): void {
    for (const cache of this.caches) cache.clear();
    this.history.clear();
  }

  close(): void {
    this.clear();
  }
}
