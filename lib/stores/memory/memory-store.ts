import type { CacheSpec, Store, StoreCache, StoreContext, StoreRecipe } from '../../core/store.js';
import { Budget } from './budget.js';
import { History } from './history.js';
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
  private readonly history = new History();
  private readonly caches: MemoryCache[] = [];
  private readonly budgets = new Map<string, Budget>();

  constructor(private readonly context: Pick<StoreContext, 'warn'>) {}

  cache(spec: CacheSpec): StoreCache {
    const budget = spec.budget && this.budget(spec.budget.name, spec.budget.bytes);
    const cache = new MemoryCache(spec, this.history, budget, this.context.warn);
    budget?.members.push(cache.map);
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

  private budget(name: string, bytes: number): Budget {
    const budget = this.budgets.get(name) ?? new Budget(bytes);
    this.budgets.set(name, budget);
    return budget;
  }
}
