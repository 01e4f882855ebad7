import { createCache } from 'async-cache-dedupe';
import { Redis } from 'ioredis';

/** A function has one storage, so `local` has no counterpart. */
export function open({ url, load, ttl, tagsOf, serializer, timeout }) {
  const client = new Redis(url, { commandTimeout: timeout });
  const cache = createCache({
    ttl: ttl / 1000,
    storage: { type: 'redis', options: { client, invalidation: { referencesTTL: ttl / 1000 } } },
    transformer: serializer,
  });
  cache.define('find', { references: (id) => tagsOf(id) }, (id) => load(id));
  return {
    find: (id) => cache.find(id),
    invalidate: (id) => cache.clear('find', id),
    invalidateTag: (tag) => cache.invalidateAll(tag),
  };
}
