import { performance } from 'node:perf_hooks';
import { TTL } from '../harness/data.mjs';

/** The least that an exact TTL can cost: one lookup, one clock reading, and a promise made earlier. */
export const provider = ({ load }) =>
  class {
    entries = new Map();

    find(key) {
      const entry = this.entries.get(key);
      if (entry !== undefined && entry.expires > performance.now()) return entry.promise;
      const promise = load(key);
      this.entries.set(key, { promise, expires: performance.now() + TTL });
      return promise;
    }
  };
