import type { Engine } from '../core/engine.js';

/** What a start logs, such as `Started with 3 caches. Stores: default (redis), memory.` */
export function startLine({ settings, cachesByName, stores }: Engine): string {
  if (!settings.enabled) return 'Caching is turned off by "enabled: false".';
  const caches = cachesByName.size === 1 ? '1 cache' : `${cachesByName.size} caches`;
  const names = stores.map(({ name, kind }) => (name === kind ? name : `${name} (${kind})`));
  const follows = settings.follower ? ` Following ${settings.follower.name}.` : '';
  return `Started with ${caches}. ${names.length === 1 ? 'Store' : 'Stores'}: ${names.join(', ')}.${follows}`;
}
