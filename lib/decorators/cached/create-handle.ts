import { lastValueFrom, type Observable, toArray } from 'rxjs';
import { Uncached } from '../../core/call.js';
import { statsOf } from '../../core/engine.js';
import { sumStats } from '../../core/observing/stats.js';
import { detailsOf, inspectionOf, type MethodHandle } from '../../module/service/method-handle.js';
import { together } from '../../util/awaitable.js';
import { prepareInvalidation, withCopies } from '../writes/affected-providers.js';
import type { CachedMethod } from './cached-method.js';
import { MethodCall } from './method-call.js';
import { kindOf } from './result-kind.js';

const PAGE_SIZE = 1000;

/** What `CacheService.of(instance, 'method')` returns. */
export function createHandle(method: CachedMethod, self: object): MethodHandle {
  const invalidate = async (args: unknown[] | undefined): Promise<void> => {
    const owner = method.bindingOf(self).caches?.owner;
    const targets = owner ? withCopies({ owner, self }) : [];
    await together(
      targets.map((target) => prepareInvalidation(target, method.member.name, args)),
    )();
  };
  return {
    invalidate: (...args) => invalidate(args),
    clear: () => invalidate(undefined),
    refresh: (...args) => refresh(method, self, args),

    async inspect(...args) {
      const resolved = method.resolve(self, args);
      return inspectionOf(await resolved?.cache.readEntry(resolved.target));
    },

    async entries() {
      const { cache } = method.bindingOf(self);
      const entries = [];
      let cursor: string | undefined;
      do {
        const page = await cache?.storage.list?.(cursor, cache.store.shared ? PAGE_SIZE : Infinity);
        for (const entry of page?.entries ?? []) {
          entries.push({ key: cache?.nameOf(entry.key) ?? '', ...detailsOf(entry) });
        }
        cursor = page?.cursor;
      } while (cursor !== undefined);
      return entries;
    },

    stats() {
      const { cache, caches } = method.bindingOf(self);
      const named = cache && caches?.owner.host.engine.cachesByName.get(cache.definition.name);
      if (!cache || !named) return sumStats([]);
      return statsOf(cache.definition.transient ? { ...named, caches: [cache] } : named);
    },
  };
}

async function refresh(method: CachedMethod, self: object, args: unknown[]): Promise<unknown> {
  const resolved = method.resolve(self, args);
  if (resolved === undefined) return valueOf(method.member.original.apply(self, args));

  const { cache, target } = resolved;
  const call = new MethodCall(method, target, cache);
  const load = (): unknown => {
    const result = call.run();
    const kind = kindOf(result);
    // If this is the method's first run, its kind may turn out to need another cache.
    if (method.learnKind(kind) && method.bindingOf(self).cache === cache) {
      return call.unlessArgumentsChanged(valueOf(result), kind === 'sync');
    }
    return kind === 'sync'
      ? new Uncached(result)
      : Promise.resolve(valueOf(result)).then((value) => new Uncached(value));
  };
  // An Observable may have emitted values before its error.
  const mayStoreError = (): boolean => method.kind !== 'observable' && call.mayStoreError();
  const answer = cache.refresh({ target, load, synchronous: call.synchronous, mayStoreError });
  call.mutableArguments?.keep();
  return await answer;
}

/** An Observable's entry is the list of its values. */
function valueOf(result: unknown): unknown {
  return kindOf(result) === 'observable'
    ? lastValueFrom((result as Observable<unknown>).pipe(toArray()))
    : result;
}
