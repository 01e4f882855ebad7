import { MISS } from '../../core/cache.js';
import { allowsMemoryHit } from '../../core/fast-path.js';
import { keyOf } from '../../keys/key-of.js';
import { isOwnKey, type Key } from '../../keys/key.js';
import type { Callback } from '../../util/check-options.js';
import { cachedObservable } from '../observables/cached-observable.js';
import type { Binding, CachedMethod } from './cached-method.js';
import { callForTheFirstTime } from './first-call.js';
import { MethodCall } from './method-call.js';

const NO_ARGUMENTS = keyOf([]) as Key;

/**
 * The function that replaces a cached method. The commonest hit is answered right here: at most one
 * argument, which is its own key, and no option to ask but `partition`. `args` is only ever indexed or spread, so that
 * V8 need not allocate it.
 */
export function createWrapper(method: CachedMethod): Callback {
  return function (this: unknown, ...args: unknown[]): unknown {
    const binding = method.bindingOf(this);
    const { direct, partitioned } = binding;
    const own = args.length === 1 ? args[0] : NO_ARGUMENTS;
    if (direct === undefined || args.length > 1 || !(args.length === 0 || isOwnKey(own))) {
      return callMethod(method, binding, this, ...args);
    }
    const key = partitioned ? direct.resolver.withPartition(own as Key, partitioned) : (own as Key);
    if (key === undefined) return method.member.original.call(this, ...args);
    const hit = direct.readFromMemory(key, binding.returnsPromise);
    return hit !== MISS ? hit : readThroughStore(method, binding, this, key, ...args);
  };
}

/** Resolves a call to its key, and answers it from memory if it can. */
function callMethod(
  method: CachedMethod,
  binding: Binding,
  self: unknown,
  ...args: unknown[]
): unknown {
  const { cache, caches, keys } = binding;
  const key = caches && keys && cache?.resolver.resolveKey(keys, caches.options, self, args);
  if (!cache || !caches || key === undefined) return method.member.original.apply(self, args);

  const { kind } = method;
  if (kind === 'observable')
    return cachedObservable(method, cache, caches.options, self, args, key);
  if (kind !== undefined && allowsMemoryHit(caches.options)) {
    const hit = cache.readFromMemory(key, binding.returnsPromise);
    if (hit !== MISS) return hit;
  }
  return readThroughStore(method, binding, self, key, ...args);
}

/** Hands a call to the read path. */
function readThroughStore(
  method: CachedMethod,
  { cache, caches }: Binding,
  self: unknown,
  key: Key,
  ...args: unknown[]
): unknown {
  const target = caches && cache?.resolver.targetOf(key, caches.options, self, args);
  if (!cache || !target) return method.member.original.apply(self, args);
  if (method.kind === undefined) return callForTheFirstTime(method, cache, target);

  const call = new MethodCall(method, target, cache);
  const answer = cache.read(call);
  call.mutableArguments?.keep();
  return call.synchronous || call.returnedOtherKind ? answer : Promise.resolve(answer);
}
