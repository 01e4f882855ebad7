import { all } from '../../core/awaitable.js';
import type { Awaitable } from '../../core/store.js';
import { Unkeyable } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import { isClassPrototype } from '../../values/prototypes.js';
import { CachedMethod } from '../cached/cached-method.js';
import type { Subject } from './subjects.js';

/** Work that was prepared before a write, to be done after it. */
export type Invalidation = () => Awaitable<void>;

export function together(steps: readonly Invalidation[]): Invalidation {
  return () => all(steps.map((step) => step()));
}

/**
 * Invalidates one entry of a method or, without `args`, all. The key and the partition are read now,
 * since the write may change its arguments. Arguments that give no key invalidate all as well.
 */
export function invalidationOf(
  { owner, self }: Subject,
  name: string | symbol,
  args: readonly unknown[] | undefined,
  methods = CachedMethod.on(self, name),
): Invalidation {
  return together(
    methods.map((method) => {
      const caches = method.cachesOf(owner);
      // Without an instance, a `key` that reads `this` would give the wrong key.
      const needsInstance = method.stated.key && /\bthis\b/.test(String(method.stated.key));
      const key =
        args && !(needsInstance && isClassPrototype(self))
          ? keyOrNone(method, self, args)
          : undefined;
      return caches.each((cache) => {
        return key === undefined
          ? () => cache.clear()
          : cache.addressing.invalidation(key, caches.rules);
      });
    }),
  );
}

function keyOrNone(method: CachedMethod, self: object, args: readonly unknown[]): Key | undefined {
  try {
    const key = method.keyOf(self, args);
    return key instanceof Unkeyable ? undefined : key;
  } catch {
    return undefined;
  }
}
