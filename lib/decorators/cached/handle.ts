import { lastValueFrom, type Observable, toArray } from 'rxjs';
import type { Cache } from '../../core/cache.js';
import { type Target, Uncached } from '../../core/call.js';
import { statsOf } from '../../core/engine.js';
import { sumStats } from '../../core/observing/stats.js';
import type { Key } from '../../keys/key.js';
import { detailsOf, inspectionOf } from '../../module/service/inspection.js';
import type { MethodHandle } from '../../module/service/method-handle.js';
import { invalidationOf, together } from '../writes/invalidation.js';
import { withRelatives } from '../writes/subjects.js';
import type { CachedMethod } from './cached-method.js';
import { Invocation } from './invocation.js';
import { kindOf } from './kind.js';

const PAGE_SIZE = 1000;

interface Place {
  readonly cache: Cache;
  readonly target: Target;
  /** Without the partition. */
  readonly key: Key;
}

export function handleOf(method: CachedMethod, self: object): MethodHandle {
  const invalidate = async (args: unknown[] | undefined): Promise<void> => {
    const owner = method.bindingOf(self).caches?.owner;
    const subjects = owner ? withRelatives({ owner, self }) : [];
    await together(subjects.map((subject) => invalidationOf(subject, method.method, args)))();
  };
  return {
    invalidate: (...args) => invalidate(args),
    clear: () => invalidate(undefined),

    async inspect(...args) {
      const place = placeOf(method, self, args);
      return inspectionOf(await place?.cache.entries.read(place.target.key));
    },

    refresh: (...args) => refresh(method, self, args),

    async entries() {
      const { cache } = method.bindingOf(self);
      const entries = [];
      let cursor: string | undefined;
      do {
        const page = await cache?.entries.list?.(cursor, cache.store.shared ? PAGE_SIZE : Infinity);
        for (const entry of page?.entries ?? []) {
          entries.push({ key: cache?.nameOf(entry.key) ?? '', ...detailsOf(entry) });
        }
        cursor = page?.cursor;
      } while (cursor !== undefined);
      return entries;
    },

    stats() {
      const { cache } = method.bindingOf(self);
      const listing = cache?.engine.listings.get(cache.definition.name);
      if (!cache || !listing) return sumStats([]);
      return statsOf(cache.definition.transient ? { ...listing, caches: [cache] } : listing);
    },
  };
}

/** The entry that a call would use, if it would use one. */
export function placeOf(
  method: CachedMethod,
  self: unknown,
  args: readonly unknown[],
): Place | undefined {
  const { cache, caches } = method.bindingOf(self);
  if (!cache || !caches || cache.addressing.skips(caches.rules, self, args)) return undefined;
  const key = method.keyFor(cache, self, args);
  const located = key === undefined ? undefined : cache.addressing.locate(key, caches.rules);
  const target =
    located === undefined ? undefined : cache.addressing.target(located, caches.rules, self, args);
  return key === undefined || target === undefined ? undefined : { cache, target, key };
}

async function refresh(method: CachedMethod, self: object, args: unknown[]): Promise<unknown> {
  const place = placeOf(method, self, args);
  if (place === undefined) return valueOf(method.decorated.original.apply(self, args));

  const { cache, target, key } = place;
  const invocation = new Invocation(method, cache, self, args, key);
  const load = (): unknown => {
    const result = invocation.run();
    // Its kind may turn out to need another cache.
    const fits = method.learn(kindOf(result)) && method.bindingOf(self).cache === cache;
    const judge = (value: unknown): unknown =>
      fits && invocation.isFaithful() ? value : new Uncached(value);
    return kindOf(result) === 'sync' ? judge(result) : Promise.resolve(valueOf(result)).then(judge);
  };
  const answer = cache.refresh({ target, load, synchronous: method.kind === 'sync' });
  invocation.keepArguments();
  return await answer;
}

function valueOf(result: unknown): unknown {
  return kindOf(result) === 'observable'
    ? lastValueFrom((result as Observable<unknown>).pipe(toArray()))
    : result;
}
