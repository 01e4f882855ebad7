import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { TTL } from '../harness/data.mjs';

export function provider(setup) {
  const { load, tags, argument } = setup;
  return class {
    async onModuleInit() {
      // The name is also that of its bus, which must not reach the row's other subjects.
      const name = `b${process.pid}`;
      const stores = { [name]: await storeFor(setup) };
      this.cache = new BentoCache({ default: name, ttl: TTL, stores });
    }

    find(arg) {
      const key = argument.keyOf(arg);
      return this.cache.getOrSet({ key, factory: () => load(arg), tags: tags?.(arg) });
    }
  };
}

async function storeFor({ url, max, local, serialize = false, pipelined = false }) {
  const store = bentostore();
  if (!url || local) store.useL1Layer(memoryDriver({ maxItems: max, serialize }));
  if (!url) return store;
  const { redisBusDriver, redisDriver } = await import('bentocache/drivers/redis');
  const { hostname, port, pathname } = new URL(url);
  const connection = {
    host: hostname,
    port: Number(port),
    db: Number(pathname.slice(1)),
    enableAutoPipelining: pipelined,
  };
  store.useL2Layer(redisDriver({ connection }));
  return local ? store.useBus(redisBusDriver({ connection })) : store;
}
