import memoize from 'memoizee';
import { TTL } from '../harness/data.mjs';

export function provider({ load, max, argument, promise }) {
  // Without one of these, it searches a list of all the arguments that it has seen.
  const keying = argument.isObject
    ? { normalizer: (args) => JSON.stringify(args[0]) }
    : { primitive: true };
  return class {
    // `promise: true` would forget a rejection, but it makes each hit several times slower.
    memoized = memoize(load, { maxAge: TTL, max, promise, ...keying });

    find(arg) {
      return this.memoized(arg);
    }
  };
}
