import { LRUCache } from 'lru-cache';

/** Makes one copy for each call: on a miss to keep it, and on a hit to return it. */
export const provider = ({ load, max }) =>
  class {
    values = new LRUCache({ max });

    async find(key) {
      const kept = this.values.get(key);
      if (kept !== undefined) return structuredClone(kept);
      const value = await load(key);
      this.values.set(key, structuredClone(value));
      return value;
    }
  };
