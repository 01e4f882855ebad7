import {
  openApplications,
  unmanagedOwner,
  unmanagedSubclasses,
} from '../../module/binding/applications.js';
import type { Home, Owner } from '../../module/binding/home.js';
import type { Class } from '../../module/binding/providers.js';
import { classPrototypeOf } from '../../values/prototypes.js';

/** A provider whose cached method is meant. `self` is `this` for that method's `key` option. */
export interface Subject {
  readonly owner: Owner;
  readonly self: object;
}

/**
 * A provider and its stand-ins cache the same data, so an invalidation on one side acts on the other.
 * A stand-in is an instance that Nest did not make: a proxy, or a copy for a transaction.
 */
export function withRelatives(subject: Subject): Subject[] {
  const { owner, self } = subject;
  const prototype = typeof self === 'function' ? undefined : classPrototypeOf(self);
  if (prototype === undefined) return [subject];
  const relatives =
    owner.kind === 'unmanaged'
      ? openApplications().flatMap((one) => one.owners(prototype.constructor as Class))
      : [unmanagedOwner(prototype)];
  return [subject, ...relatives.map(subjectOf)];
}

/** A writer that belongs to no application cannot tell which is meant, so it acts on all. */
export function providersOf(type: Class, home: Home): Subject[] {
  const prototype = type.prototype as object;
  const applications = openApplications().filter((one) => !home.isApplication || one.home === home);
  const owners = applications.flatMap((application) => {
    const found = application.owners(type);
    return found.length > 0
      ? found
      : (application.home?.owner('absent', prototype, type.name) ?? []);
  });
  // An instance from `new` or from a request-scoped factory has its cache outside the application.
  const prototypes = new Set([
    prototype,
    ...unmanagedSubclasses(type),
    ...owners.flatMap(({ self }) => classPrototypeOf(self) ?? []),
  ]);
  return [...owners, ...[...prototypes].map(unmanagedOwner)].map(subjectOf);
}

function subjectOf(owner: Owner): Subject {
  return { owner, self: owner.self };
}
