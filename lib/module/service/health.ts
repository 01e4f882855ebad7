import type { Engine } from '../../core/engine.js';
import type { StoreHealth } from '../../core/open-store.js';

export interface HealthOptions {
  /**
   * An unreachable store reads as `'down'`, which fails a Terminus check. Default: `false`.
   *
   * @example required: true
   */
  required?: boolean;
}

/** In the shape that a `@nestjs/terminus` check returns. An interface would not fit its type. */
export type CacheHealth = Record<
  'cache',
  { status: 'up' | 'degraded' | 'down'; stores: Record<string, StoreHealth> }
>;

export async function healthOf(engine: Engine, required: boolean): Promise<CacheHealth> {
  const stores = await Promise.all(
    engine.stores.map(async (store) => [store.name, await store.health()] as const),
  );
  const isUp = stores.every(([, health]) => health.status === 'up');
  const status = isUp ? 'up' : required ? 'down' : 'degraded';
  return { cache: { status, stores: Object.fromEntries(stores) } };
}
