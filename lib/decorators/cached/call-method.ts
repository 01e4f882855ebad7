import { ignore } from '../../core/awaitable.js';
import { MISS } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import type { Key } from '../../keys/key.js';
import { cachedStream } from '../streams/cached-stream.js';
import type { Binding, CachedMethod } from './cached-method.js';
import { Invocation } from './invocation.js';
import { kindOf } from './kind.js';
import { MethodCall } from './method-call.js';

/** Turns a call into a key, and hands it to the read path or, failing that, to the method. */
export function callMethod(
  method: CachedMethod,
  binding: Binding,
  self: unknown,
  ...args: unknown[]
): unknown {
  const { cache, caches } = binding;
  if (!cache || !caches || cache.addressing.skips(caches.rules, self, args))
    return run(method, self, args);
  const { rules } = caches;
  const bare = method.keyFor(cache, self, args);
  const key = bare === undefined ? undefined : cache.addressing.locate(bare, rules);
  if (bare === undefined || key === undefined) return run(method, self, args);

  const { kind } = method;
  if ((kind === 'promise' || kind === 'sync') && cache.addressing.allowsInstant(rules)) {
    const hit = cache.instant(key, binding.promised);
    if (hit !== MISS) return hit;
  }
  const invocation = new Invocation(method, cache, self, args, bare);
  if (kind === 'observable') return cachedStream(invocation, rules, key);
  const target = cache.addressing.target(key, rules, self, args);
  if (target === undefined) return run(method, self, args);
  return kind === undefined ? callFirst(invocation, target) : read(invocation, target);
}

/** The rest of `callMethod`, for a binding that is `direct`. */
export function callOnMiss(
  method: CachedMethod,
  binding: Binding,
  self: unknown,
  key: Key,
  ...args: unknown[]
): unknown {
  const { direct, caches } = binding;
  const target = caches && direct?.addressing.target(key, caches.rules, self, args);
  return direct && target
    ? read(new Invocation(method, direct, self, args, key), target)
    : run(method, self, args);
}

function read(invocation: Invocation, target: Target): unknown {
  const call = new MethodCall(invocation, target);
  const answer = invocation.cache.read(call);
  invocation.keepArguments();
  return call.synchronous || call.isOdd ? answer : Promise.resolve(answer);
}

/**
 * Runs a method whose kind is not known yet. It cannot wait for a lease, since the method may be
 * synchronous, so its result is stored only if nothing has invalidated the key since before it ran.
 */
function callFirst(invocation: Invocation, target: Target): unknown {
  const { method, cache, self } = invocation;
  const mark = cache.mark(target.key);
  const since = mark.position;
  const result = runFirst(invocation, target);
  const kind = kindOf(result);
  if (!method.learn(kind)) return result;

  if (kind === 'observable') {
    return cachedStream(invocation, target.rules, target.key, { result, target, since });
  }
  if (kind === 'sync') {
    // It may move to a cache in memory, for which only this process's own count can vouch.
    const local = method.bindingOf(self).cache ?? cache;
    const { epoch, position } = local.mark(target.key);
    const from = local === cache ? since : epoch === mark.epoch ? position : undefined;
    return local.adopt(new MethodCall(invocation, target, { result }, from), mark);
  }
  const promise = Promise.resolve(result);
  // It may fail while the lease is being taken, before anything else listens.
  promise.catch(ignore);
  return cache.adopt(new MethodCall(invocation, target, { result: promise }, since), mark);
}

function runFirst(invocation: Invocation, target: Target): unknown {
  const { sources, parent } = target;
  if (sources === undefined) return invocation.run();
  try {
    return sources.run(() => invocation.run());
  } catch (error) {
    // The load that made this call may catch the error, and build its entry on that.
    sources.close();
    invocation.cache.addressing.link(target);
    parent?.add(sources.tags, sources.ttl);
    throw error;
  }
}

function run(method: CachedMethod, self: unknown, args: unknown[]): unknown {
  return method.decorated.original.apply(self, args);
}
