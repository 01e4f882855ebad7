import type { CacheSpec, Store, StoreCache, StoreContext, StoreRecipe } from '../../core/store.js';
import { HeapCaches } from './heap-caches.js';
import { InvalidationHistory } from './invalidation-history.js';
import { MemoryCache } from './memory-cache.js';

/**
 * Keeps entries in the memory of this process. It is the default store.
 *
 * @example
 * CacheModule.forRoot({ store: memoryStore() });
 */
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
  readonly keepsErrors = true;
  private readonly history = new InvalidationHistory();
  private readonly caches: MemoryCache[] = [];
  private readonly heap: HeapCaches;

  constructor({ warn }: Pick<StoreContext, 'warn'>) {
    this.heap = new HeapCaches(warn);
  }

  cache(spec: CacheSpec): StoreCache {
    const cache = new MemoryCache(spec, this.history, this.heap);
    if (!spec.transient) this.caches.push(cache);
    return cache;
  }

  invalidateTags(tags: readonly string[]): void {
    this.history.invalidateTags(tags);
    this.heap.sweepSoon();
  }

  clear(): void {
    for (const cache of this.caches) cache.clear();
    this.history.clear();
    this.heap.clear();
  }

  close(): void {
    this.clear();
  }
}
