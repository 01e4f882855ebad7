import { type Callback, callback, noPromise, rule } from '../../core/options/check.js';
import { type Binder, ownerOf } from '../../module/binding/applications.js';
import type { Declaration } from '../../module/binding/declarations.js';
import type { Home, Owner } from '../../module/binding/home.js';
import type { Class } from '../../module/binding/providers.js';
import { CachedMethod } from '../cached/cached-method.js';
import type { Decorated } from '../decorated.js';
import { providersOf, type Subject, withRelatives } from './subjects.js';

export const TARGET_CHECKS = {
  method: rule<string | symbol>(
    'the name of a @Cached method',
    (value) => typeof value === 'string' || typeof value === 'symbol',
  ),
  provider: callback,
  args: noPromise,
};

interface Reach {
  /** The writer's own. */
  readonly home: Home;
  /** The providers of the method that the options name. */
  readonly subjects: readonly Subject[];
}

/** One `@CacheEvict` or `@CachePut` in the source: finds the caches that it acts on. */
export class Writer implements Declaration, Binder {
  readonly method: string | symbol;
  private owners = new WeakMap<object, Owner>();

  constructor(
    private readonly decorated: Decorated,
    readonly where: string,
    private readonly target: { readonly method?: string | symbol; readonly provider?: Callback },
  ) {
    this.method = decorated.name;
  }

  check(owner: Owner): void {
    this.subjectsOf(owner, owner.self);
  }

  unbind(instance?: object): void {
    if (instance) this.owners.delete(instance);
    else this.owners = new WeakMap();
  }

  /** There is none while the instance's application is starting or closed. */
  reachOf(self: unknown): Reach | undefined {
    // A method that does not read `this` can be called without it, and writes all the same.
    const instance = Object(self) === self ? (self as object) : this.decorated.holder;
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
      : withRelatives({ owner, self });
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
