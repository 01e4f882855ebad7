import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { LRUCache } from 'lru-cache';
import { TTL } from '../harness/data.mjs';

export const provider = ({ load, url, max, argument: { keyOf } }) =>
  class {
    async onModuleInit() {
      const store = url ? (await import('@keyv/redis')).createKeyv(url) : inMemory(max);
      this.cache = createCache({ stores: [store], ttl: TTL });
    }

    find(arg) {
      return this.cache.wrap(keyOf(arg), () => load(arg));
    }
  };

/** Its default store has no limit. This one has, and like the default it does not serialise. */
function inMemory(max) {
  const keyv = new Keyv({ store: new LRUCache({ max }) });
  keyv.serialize = undefined;
  keyv.deserialize = undefined;
  return keyv;
}
