import { type Callback, callback, rule } from '../../core/options/check.js';
import {
  type Binder,
  openApplications,
  ownerOf,
  unmanagedOwner,
} from '../../module/binding/applications.js';
import type { Declaration } from '../../module/binding/declarations.js';
import type { Home, Owner } from '../../module/binding/home.js';
import type { Class } from '../../module/binding/providers.js';
import { CachedMethod } from '../cached/cached-method.js';
import type { Subject } from './invalidation.js';

export const TARGET_CHECKS = {
  method: rule<string | symbol>(
    'the name of a @Cached method',
    (value) => typeof value === 'string' || typeof value === 'symbol',
  ),
  provider: callback,
  args: callback,
};

interface Reach {
  /** The writer's own. */
  readonly home: Home;
  /** The providers of the method that the options name. */
  readonly subjects: readonly Subject[];
}

/** One `@CacheEvict` or `@CachePut` in the source: finds the caches that it acts on. */
export class Writer implements Declaration, Binder {
  private owners = new WeakMap<object, Owner>();

  constructor(
    readonly method: string | symbol,
    readonly where: string,
    private readonly target: { readonly method?: string | symbol; readonly provider?: Callback },
  ) {}

  check(owner: Owner): void {
    this.subjectsOf(owner, owner.self);
  }

  unbind(instance?: object): void {
    if (instance) this.owners.delete(instance);
    else this.owners = new WeakMap();
  }

  /** There is none while the instance's application is starting or closed. */
  reachOf(self: unknown): Reach | undefined {
    if (Object(self) !== self) return undefined;
    const instance = self as object;
    const owner = this.owners.get(instance) ?? ownerOf(instance, this);
    if (owner === undefined) return undefined;
    this.owners.set(instance, owner);
    return { home: owner.home, subjects: this.subjectsOf(owner, instance) };
  }

  private subjectsOf(owner: Owner, self: object): Subject[] {
    const { method, provider } = this.target;
    if (method === undefined) return [];
    const type = provider ? provider() : typeof self === 'function' ? self : self.constructor;
    if (typeof type !== 'function') {
      throw new TypeError(
        `${this.where}: "provider" must return a class. Look for a circular import.`,
      );
    }
    const candidates = provider
      ? providersOf(type as Class, owner.home)
      : withOriginals({ owner, self });
    const subjects = candidates.filter((one) => CachedMethod.on(one.self, method).length > 0);
    if (subjects.length > 0) return subjects;
    const statics = CachedMethod.on(type, method).length > 0 ? ownerOf(type, this) : undefined;
    if (statics) return [{ owner: statics, self: type }];

    const problem =
      method in (type.prototype as object) || method in type ? 'is not @Cached' : 'does not exist';
    throw new TypeError(
      `${this.where}: "method" names ${type.name}.${String(method)}, which ${problem}.`,
    );
  }
}

/**
 * A copy of a provider, such as one that is made for a transaction with `new` or `Object.create`,
 * writes the data that the provider has cached.
 */
function withOriginals(subject: Subject): Subject[] {
  if (subject.owner.kind !== 'unmanaged') return [subject];
  const type = subject.self.constructor as Class;
  const originals = openApplications().flatMap((application) => application.owners(type));
  return [subject, ...originals.map((owner) => ({ owner, self: owner.self }))];
}

/** A writer that belongs to no application cannot tell which is meant, so it acts on all. */
function providersOf(type: Class, home: Home): Subject[] {
  const prototype = type.prototype as object;
  const applications = openApplications().filter((one) => !home.isApplication || one.home === home);
  const owners = applications.flatMap((application) => {
    const found = application.owners(type);
    return found.length > 0
      ? found
      : (application.home?.owner('absent', prototype, type.name) ?? []);
  });
  // An instance from `new` or from a request-scoped factory has its cache outside the application.
  return [...owners, unmanagedOwner(prototype)].map((owner) => ({ owner, self: owner.self }));
}
