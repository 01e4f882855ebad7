import type { Cache } from '../../core/cache.js';
import { type Call, claim, type Target } from '../../core/call.js';
import type { InvalidationCheckpoint } from '../../core/single-flight/flight.js';
import type { Claim } from '../../core/store.js';
import { after, type Awaitable, ignore, isThenable } from '../../util/awaitable.js';
import { cachedObservable } from '../observables/cached-observable.js';
import type { CachedMethod } from './cached-method.js';
import { MethodCall } from './method-call.js';
import { kindOf } from './result-kind.js';

/*
 * A method that is not `async` and declares no return type shows its kind only when it returns. It may
 * be synchronous, so its first call cannot wait for the store. That call goes in another order:
 * 1. Note where the store's invalidations stand.
 * 2. Run the method, and learn its kind.
 * 3. Ask for the lease, which the store grants only if the key has not been invalidated since step 1.
 */

export function callForTheFirstTime(method: CachedMethod, cache: Cache, target: Target): unknown {
  const checkpoint = cache.flights.checkpoint(target.key);
  const since = checkpoint.position;
  const first = new MethodCall(method, target, cache);
  const result = runWithDependencies(first, cache);
  const kind = kindOf(result);
  if (!method.learnKind(kind)) return result;

  if (kind === 'observable') {
    const { options, self, args, key, dependencies } = target;
    const started = { result, dependencies, since, mutableArguments: first.mutableArguments };
    return cachedObservable(method, cache, options, self, args, key, started);
  }
  if (kind === 'sync') {
    // A synchronous method moves from a shared store to a cache in memory. We noted no position for
    // that cache in step 1, so we store there only if this process has invalidated nothing since.
    const local = method.bindingOf(target.self).cache ?? cache;
    const latest = local.flights.checkpoint(target.key);
    const position =
      local === cache ? since : latest.count === checkpoint.count ? latest.position : undefined;
    const load = (): unknown => first.unlessArgumentsChanged(result, true);
    return adopt(local, { target, load, since: position, synchronous: true }, checkpoint);
  }
  const promise = Promise.resolve(result);
  // The promise may reject while we ask for the lease, before anything else listens to it.
  promise.catch(ignore);
  return adopt(
    cache,
    {
      target,
      load: () => first.unlessArgumentsChanged(promise, false),
      since,
      hasStarted: true,
      mayStoreError: () => first.mayStoreError(),
    },
    checkpoint,
  );
}

function runWithDependencies(call: MethodCall, cache: Cache): unknown {
  const { dependencies } = call.target;
  try {
    return cache.runner.runWithoutWaiting(call.target, () => dependencies.run(() => start(call)));
  } catch (error) {
    // The load that made this call may catch the error, and build its own entry on that.
    dependencies.close();
    cache.resolver.linkToCaller(call.target);
    dependencies.passToCaller(dependencies.tags, dependencies.ttl);
    throw error;
  }
}

/** Step 3. Without a position from step 1, there is no lease, and nothing is stored. */
function adopt(cache: Cache, call: Call, checkpoint: InvalidationCheckpoint): Awaitable<unknown> {
  cache.resolver.linkToCaller(call.target);
  const claimed = call.since === undefined ? {} : claim(cache.storage, call, 'refresh');
  return after<Claim, unknown>(claimed, (found) => cache.flights.adopt(call, found, checkpoint));
}

/** A thenable may begin its work only in `then`, as Prisma's does, and that is part of the load. */
function start(call: MethodCall): unknown {
  const result = call.run();
  return isThenable(result) ? Promise.resolve(result) : result;
}
