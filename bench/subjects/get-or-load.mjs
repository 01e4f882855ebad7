import { CacheService } from '../../dist/esm/index.js';

export { imports } from './ours.mjs';

let cache;

export const provider = ({ load, argument: { keyOf } }) =>
  class {
    find(arg) {
      return cache.getOrLoad(keyOf(arg), () => load(arg), { ttl: '10m' });
    }
  };

export function started(app) {
  cache = app.get(CacheService);
}
