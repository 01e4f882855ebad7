import type { PreparedInvalidation } from '../../core/cache-writer.js';
import { Unkeyable } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import type { CacheHost, CacheOwner } from '../../module/binding/cache-host.js';
import {
  type Class,
  openApplications,
  unmanagedOwner,
  unmanagedSubclasses,
} from '../../module/binding/host-registry.js';
import { together } from '../../util/awaitable.js';
import { classPrototypeOf, isClassPrototype } from '../../values/prototypes.js';
import { CachedMethod } from '../cached/cached-method.js';

/* Finds the cached methods that a write has to invalidate, and prepares their invalidation. */

/** A provider whose cached method is invalidated. `self` is `this` for that method's `key` option. */
export interface AffectedProvider {
  readonly owner: CacheOwner;
  readonly self: object;
}

/**
 * A provider and its copies cache the same data, so an invalidation through one acts on the others.
 * A copy is an instance that Nest did not make, such as a proxy that is bound to a transaction.
 */
export function withCopies(target: AffectedProvider): AffectedProvider[] {
  const { owner, self } = target;
  const prototype = typeof self === 'function' ? undefined : classPrototypeOf(self);
  if (prototype === undefined) return [target];
  const others =
    owner.kind === 'unmanaged'
      ? openApplications().flatMap((application) =>
          application.owners(prototype.constructor as Class),
        )
      : [unmanagedOwner(prototype)];
  return [target, ...others.map(targetOf)];
}

/** The providers of a class. A write that belongs to no application acts on those of all of them. */
export function providersOf(type: Class, host: CacheHost): AffectedProvider[] {
  const prototype = type.prototype as object;
  const applications = openApplications().filter((one) => !host.isApplication || one.host === host);
  const owners = applications.flatMap((application) => {
    const found = application.owners(type);
    return found.length > 0
      ? found
      : (application.host?.owner('absent', prototype, type.name) ?? []);
  });
  // An instance from `new` or from a request-scoped factory has its cache outside the application.
  const prototypes = new Set([
    prototype,
    ...unmanagedSubclasses(type),
    ...owners.flatMap(({ self }) => classPrototypeOf(self) ?? []),
  ]);
  return [...owners, ...[...prototypes].map(unmanagedOwner)].map(targetOf);
}

function targetOf(owner: CacheOwner): AffectedProvider {
  return { owner, self: owner.self };
}

/**
 * Prepares the invalidation of one entry of a method or, without `args`, of all. The key is made now,
 * since the write may change its arguments. Arguments that give no key invalidate all entries too.
 */
export function prepareInvalidation(
  target: AffectedProvider,
  name: string | symbol,
  args: readonly unknown[] | undefined,
  methods = CachedMethod.on(target.self, name),
): PreparedInvalidation {
  return together(
    methods.map((method) =>
      method.cachesOf(target.owner).prepareInvalidation(args && keyToEvict(method, target, args)),
    ),
  );
}

function keyToEvict(
  method: CachedMethod,
  { owner, self }: AffectedProvider,
  args: readonly unknown[],
): Key | undefined {
  const keys = method.keysIn(owner.host.engine.settings);
  // For a request-scoped provider we have no instance, only the prototype. A `key` option that reads
  // `this` would then give a wrong key, so it gets an object that throws when it is read.
  const receiver = isClassPrototype(self) ? new Unreadable() : { object: self, wasRead: false };
  try {
    const key = keys.keyOf(receiver.object, args);
    if (key instanceof Unkeyable || receiver.wasRead) return undefined;
    const mismatch = keys.findMismatch(receiver.object, args);
    if (mismatch !== undefined) {
      owner.host.engine.monitor.warnOnce(
        `An invalidation of ${method.member.where} gives ${mismatch}, so it misses their entries. ` +
          'Give the arguments exactly as callers do, or use a tag.',
      );
    }
    return key;
  } catch {
    return undefined;
  }
}

/** It also remembers that it was read, in case the reader catches the error. */
class Unreadable {
  wasRead = false;
  private readonly refuse = (): never => {
    this.wasRead = true;
    throw new TypeError('There is no instance to read.');
  };
  readonly object = new Proxy({}, { get: this.refuse, has: this.refuse, ownKeys: this.refuse });
}
