import { MISS } from '../../core/cache.js';
import type { Callback } from '../../core/options/check.js';
import { keyOf } from '../../keys/key-of.js';
import { isOwnKey, type Key } from '../../keys/key.js';
import type { CachedMethod } from './cached-method.js';
import { callMethod, callOnMiss } from './call-method.js';

const NO_ARGUMENTS = keyOf([]) as Key;

/**
 * What stands in a cached method's place. The commonest hit is answered here. `args` is only ever
 * indexed or spread, so that the compiler need not allocate it.
 */
export function wrapperOf(method: CachedMethod): Callback {
  return function (this: unknown, ...args: unknown[]): unknown {
    const binding = method.bindingOf(this);
    const { direct } = binding;
    const key = args.length === 1 ? args[0] : NO_ARGUMENTS;
    if (direct === undefined || args.length > 1 || !(args.length === 0 || isOwnKey(key))) {
      return callMethod(method, binding, this, ...args);
    }
    const hit = direct.instant(key as Key, binding.promised);
    return hit !== MISS ? hit : callOnMiss(method, binding, this, key as Key, ...args);
  };
}
