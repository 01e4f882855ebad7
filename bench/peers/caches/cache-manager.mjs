import { createKeyv } from '@keyv/redis';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';

export function open({ url, load, ttl, local, serializer, timeout }) {
  const limits = timeout && {
    commandOptions: { timeout },
    socket: { connectTimeout: timeout, socketTimeout: timeout },
  };
  const redis = createKeyv({ url, ...limits }, { connectionTimeout: timeout });
  Object.assign(redis, serializer);
  const stores = local ? [new Keyv(), redis] : [redis];
  const cache = createCache({ stores, ttl, nonBlocking: Boolean(timeout) });
  return {
    find: (id) => cache.wrap(`user:${id}`, () => load(id)),
    invalidate: (id) => cache.del(`user:${id}`),
    // It has no tags.
  };
}
