import { createCache } from 'async-cache-dedupe';
import { TTL } from '../harness/data.mjs';

export const provider = (setup) =>
  class {
    async onModuleInit() {
      const { load, tags, argument } = setup;
      this.cache = createCache({ ttl: TTL / 1000, storage: await storageFor(setup) });
      // Its own way to make a key, a stable stringify, is slower than either of these.
      this.cache.define('find', { serialize: argument.keyOf, references: tags }, load);
    }

    find(arg) {
      return this.cache.find(arg);
    }
  };

async function storageFor({ url, max, tags, pipelined = false }) {
  if (!url) return { type: 'memory', options: { size: max } };
  const { Redis } = await import('ioredis');
  const client = new Redis(url, { enableAutoPipelining: pipelined });
  const invalidation = tags && { referencesTTL: TTL / 1000 };
  return { type: 'redis', options: { client, invalidation } };
}
