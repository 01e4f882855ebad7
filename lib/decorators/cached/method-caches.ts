import type { PreparedInvalidation } from '../../core/cache-writer.js';
import type { Cache } from '../../core/cache.js';
import { type Engine, versioned } from '../../core/engine.js';
import type { OpenStore } from '../../core/open-store.js';
import {
  CACHE_CHECKS,
  type ResolvedOptions,
  withDefaults,
} from '../../core/options/resolved-options.js';
import type { Key } from '../../keys/key.js';
import type { CacheHost, CacheOwner } from '../../module/binding/cache-host.js';
import { cachedDeclarationsOf } from '../../module/binding/declarations.js';
import { type Class, openApplications } from '../../module/binding/host-registry.js';
import { identityOf } from '../../module/binding/proxies.js';
import { together } from '../../util/awaitable.js';
import { type Checked, oneOf, syncCallback } from '../../util/check-options.js';
import type { DecoratedMember } from '../wrap-member.js';
import type { ResultKind } from './result-kind.js';

export const METHOD_CHECKS = {
  ...CACHE_CHECKS,
  key: syncCallback,
  scope: oneOf(['shared', 'instance']),
};

/** The options of `@Cached` as the user wrote them, checked. */
export type MethodOptions = Checked<typeof METHOD_CHECKS>;

export interface MethodDefinition {
  readonly member: DecoratedMember;
  readonly stated: MethodOptions;
  /** Unknown until the first call returns, unless the method declares it. */
  readonly kind: ResultKind | undefined;
}

/** Each instance's own caches by name. They are collected with the instance. */
const instanceCaches = new WeakMap<object, Map<string, { host: CacheHost; cache: Cache }>>();

/** Decides where one method keeps its entries for one owner, and under which name. */
export class MethodCaches {
  readonly options: ResolvedOptions;
  /** Each instance has a cache of its own, in memory. */
  readonly isPerInstance: boolean;
  /** The cache in the configured store. If `isPerInstance`, it only carries invalidations. */
  private readonly main: Cache;
  /** Where a synchronous method caches when `main` is in a shared store. */
  private inMemory: Cache | undefined;
  private readonly engine: Engine;
  private readonly baseName: string;
  private readonly name: string;
  private readonly where: string;
  private isUsed = false;

  constructor(
    private readonly method: MethodDefinition,
    readonly owner: CacheOwner,
    /** The same method's caches for another owner. */
    private readonly cachesOf: (owner: CacheOwner) => MethodCaches,
  ) {
    const { stated, member } = method;
    const hasOneInstance = owner.kind === 'singleton' || owner.kind === 'absent';
    this.engine = owner.host.engine;
    this.where = `@Cached on ${member.where}`;
    this.options = withDefaults(stated, this.engine.settings.defaults);
    this.isPerInstance = (stated.scope ?? (hasOneInstance ? 'shared' : 'instance')) === 'instance';
    const store = this.configuredStore();
    this.baseName = stated.name ?? this.defaultName(store);
    this.name = versioned(this.baseName, stated.version);
    this.main = this.open(store);
  }

  /** The cache for a call on this instance. */
  cacheOf(self: object): Cache {
    if (!this.isUsed) this.warnIfStoreIsUnused();
    this.isUsed = true;
    if (this.isPerInstance) return this.instanceCache(self);
    if (this.method.kind !== 'sync' || !this.main.store.shared) return this.main;
    this.warnOnce(
      `${this.name} is synchronous and cannot wait for the store "${this.main.store.name}", so it ` +
        'caches in the memory of each process, where invalidations from other processes do not ' +
        `reach it. Make it async, or say "store: 'memory'".`,
    );
    return this.memoryCache();
  }

  /** Prepares the invalidation of one key, or of all, in each cache that may hold the entries. */
  prepareInvalidation(key: Key | undefined): PreparedInvalidation {
    const { main, method } = this;
    const isShared = main.store.shared;
    // Other methods may use a cache that has a `name`, and those may be of another kind.
    const isNamed = method.stated.name !== undefined;
    const caches = method.kind === 'sync' && isShared && !isNamed ? [] : [main];
    if (isShared && ((method.kind ?? 'sync') === 'sync' || isNamed))
      caches.push(this.memoryCache());
    const invalidate = together(
      caches.map(({ writer }) =>
        key === undefined ? () => writer.clear() : writer.prepareInvalidation(key, this.options),
      ),
    );
    // Every write also invalidates for the copies of its provider, but few providers have any.
    const isForCopies = this.owner.kind === 'unmanaged' && this.isPerInstance;
    return () => (isForCopies && !this.isUsed ? undefined : invalidate());
  }

  private instanceCache(self: object): Cache {
    const { host, kind } = this.owner;
    if (kind === 'scoped' && this.method.stated.scope === undefined) {
      this.warnOnce(
        `${this.name} belongs to a request-scoped or transient provider, so each instance has a ` +
          `cache of its own. If its result depends on its arguments alone, say "scope: 'shared'".`,
      );
    }
    const identity = identityOf(self);
    const caches =
      instanceCaches.get(identity) ?? new Map<string, { host: CacheHost; cache: Cache }>();
    instanceCaches.set(identity, caches);
    let own = caches.get(this.name);
    if (own?.host !== host)
      caches.set(this.name, (own = { host, cache: this.open(this.memoryStore()) }));
    return own.cache;
  }

  private memoryCache(): Cache {
    return (this.inMemory ??= this.open(this.memoryStore()));
  }

  private open(store: OpenStore): Cache {
    const { name, baseName, options, isPerInstance: transient } = this;
    return this.engine.cache(
      { name, baseName, type: 'method', options, transient },
      store,
      this.method.stated,
      this.where,
    );
  }

  private memoryStore(): OpenStore {
    return this.engine.store('memory', this.where);
  }

  private configuredStore(): OpenStore {
    if (!this.owner.host.isApplication) return this.memoryStore();
    // An unknown name is an error even where the store is not used.
    const store = this.engine.store(this.method.stated.store, this.where);
    return this.isPerInstance ? this.memoryStore() : store;
  }

  private defaultName(store: OpenStore): string {
    const { owner, method } = this;
    const { where, name: member } = method.member;
    // A cached method that a cached override hides is still reached through `super`.
    const isHidden = cachedDeclarationsOf(owner.self, member).at(0)?.cached !== method;
    const name = `${owner.label}.${isHidden ? where : String(member)}`;
    const unique = owner.kind === 'absent' ? name : owner.host.uniqueName(name);
    if (unique === name || !store.shared || method.kind === 'sync') return unique;
    throw new TypeError(
      `${this.where}: two providers would both store their entries as "${name}" in the store ` +
        `"${store.name}". Give each class's method a "name" of its own, or provide the class only once.`,
    );
  }

  /** Warns if the entries stay in memory although the user expects them in another store. */
  private warnIfStoreIsUnused(): void {
    const { method, owner } = this;
    const { store: name, scope } = method.stated;
    if (owner.host.isApplication && !this.isPerInstance) return;
    if (name !== undefined && name !== 'memory') {
      this.warnOnce(
        `${method.member.where} caches in memory and not in the store "${name}", which only ` +
          `a provider's shared cache can use. Make it a method of a singleton provider.`,
      );
      return;
    }
    if (owner.kind !== 'unmanaged' || method.kind === 'sync' || scope === 'instance') return;
    const providersStore = openApplications()
      .flatMap((application) => application.owners(owner.self.constructor as Class))
      .filter(({ self }) =>
        cachedDeclarationsOf(self, method.member.name).some(({ cached }) => cached === method),
      )
      .map((provider) => this.cachesOf(provider).main.store)
      .find(({ shared }) => shared);
    if (providersStore === undefined) return;
    this.warnOnce(
      `${method.member.where} was called on an instance that Nest does not hold, such as a copy ` +
        `of the provider. That caches in memory and not in the store "${providersStore.name}", so ` +
        'invalidations from other processes do not reach it. Call the injected provider; with ' +
        'forwardRef, call it from a method and not from an arrow property.',
    );
  }

  private warnOnce(message: string): void {
    this.engine.monitor.warnOnce(message);
  }
}
