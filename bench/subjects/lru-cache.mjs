import { LRUCache } from 'lru-cache';
import { TTL } from '../harness/data.mjs';

export const provider = (setup) => (setup.fetch ? fetching(setup) : byHand(setup));

/** Concurrent misses each run their own load. */
const byHand = ({ load, max, argument: { isObject } }) =>
  class {
    cache = new LRUCache({ max, ttl: TTL });

    async find(arg) {
      const key = isObject ? JSON.stringify(arg) : arg;
      let value = this.cache.get(key);
      if (value === undefined) this.cache.set(key, (value = await load(arg)));
      return value;
    }
  };

const fetching = ({ load, max, argument: { isObject } }) =>
  class {
    cache = new LRUCache({
      max,
      ttl: TTL,
      fetchMethod: (key, _stale, { context }) => load(context ?? key),
    });

    find(arg) {
      return isObject
        ? this.cache.fetch(JSON.stringify(arg), { context: arg })
        : this.cache.fetch(arg);
    }
  };
