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
      const key = args && keyOrNone(method, owner, self, args);
      return caches.each((cache) => {
        return key === undefined
          ? () => cache.clear()
          : cache.addressing.invalidation(key, caches.rules);
      });
    }),
  );
}

function keyOrNone(
  method: CachedMethod,
  { home }: Subject['owner'],
  self: object,
  args: readonly unknown[],
): Key | undefined {
  // Without an instance, a `key` that reads `this` would give the wrong key.
  let hasReadThis = false as boolean;
  const receiver = isClassPrototype(self) ? watched(() => (hasReadThis = true)) : self;
  try {
    const key = method.keyOf(receiver, args);
    if (key instanceof Unkeyable || hasReadThis) return undefined;
    const mismatch = method.mismatch(receiver, args);
    if (mismatch !== undefined) {
      const { where } = method.decorated;
      home.engine.monitor.warnOnce(
        `An invalidation of ${where} gives ${mismatch}, so it misses their entries. ` +
          'Give the arguments exactly as callers do, or use a tag.',
        `arguments ${where}`,
      );
    }
    return key;
  } catch {
    return undefined;
  }
}

function watched(onRead: () => void): object {
  return new Proxy(
    {},
    { get: () => void onRead(), has: () => (onRead(), false), ownKeys: () => (onRead(), []) },
  );
}
