import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { redisBusDriver, redisDriver } from 'bentocache/drivers/redis';

export function open({ url, load, ttl, tagsOf, local, serializer, timeout }) {
  const { hostname, port } = new URL(url);
  const connection = { host: hostname, port: Number(port), commandTimeout: timeout };
  const store = bentostore().useL2Layer(redisDriver({ connection }));
  if (local) store.useL1Layer(memoryDriver()).useBus(redisBusDriver({ connection }));
  const cache = new BentoCache({
    default: 'users',
    stores: { users: store },
    ttl,
    ...(serializer && { serializer }),
    ...(timeout && { suppressL2Errors: true }),
  });
  return {
    find: (id) => cache.getOrSet({ key: `user:${id}`, factory: () => load(id), tags: tagsOf(id) }),
    invalidate: (id) => cache.delete({ key: `user:${id}` }),
    invalidateTag: (tag) => cache.deleteByTag({ tags: [tag] }),
  };
}
