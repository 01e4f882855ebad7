import { all } from '../../core/awaitable.js';
import type { Cache } from '../../core/cache.js';
import type { OpenStore } from '../../core/open-store.js';
import { type Rules, withDefaults } from '../../core/options/rules.js';
import type { Awaitable } from '../../core/store.js';
import { openApplications } from '../../module/binding/applications.js';
import type { Class } from '../../module/binding/providers.js';
import { cachedDeclarationsOf } from '../../module/binding/declarations.js';
import { type Owner, versioned } from '../../module/binding/home.js';
import { identityOf } from '../../module/binding/proxies.js';
import type { CachedMethod } from './cached-method.js';

/** Each instance's own caches by name. They die with it. */
const privateCaches = new WeakMap<object, Map<string, Cache>>();

/** Decides where one method keeps its entries for one owner, and under which name. */
export class MethodCaches {
  readonly rules: Rules;
  /** Each instance has a cache of its own. */
  readonly isPrivate: boolean;
  /** For a method that is not synchronous. If they are private, it stands for all the instances'. */
  readonly main: Cache;
  private readonly name: string;
  private readonly where: string;
  private inMemory: Cache | undefined;
  private isUsed = false;

  constructor(
    private readonly method: CachedMethod,
    readonly owner: Owner,
  ) {
    const { stated, decorated } = method;
    const isSingle = owner.kind === 'singleton' || owner.kind === 'absent';
    this.where = `@Cached on ${decorated.where}`;
    this.rules = withDefaults(stated, owner.home.engine.settings.defaults);
    this.isPrivate = (stated.scope ?? (isSingle ? 'shared' : 'instance')) === 'instance';
    const store = this.configuredStore();
    this.name = versioned(stated.name ?? this.ownName(store), stated.version);
    this.main = this.open(store);
  }

  /** The cache for a call on this instance. */
  cacheOf(self: object): Cache {
    if (!this.isUsed) this.warnOfIgnoredStore();
    if (!this.isUsed && this.owner.kind === 'unmanaged') this.warnOfStandIn();
    this.isUsed = true;
    if (this.isPrivate) return this.privateCache(self);
    if (this.method.kind !== 'sync' || !this.main.store.shared) return this.main;
    this.owner.home.engine.monitor.warnOnce(
      `${this.name} is synchronous and cannot wait for the store "${this.main.store.name}", so it ` +
        'caches in the memory of each process, where invalidations from other processes do not ' +
        `reach it. Make it async, or say "store: 'memory'".`,
    );
    return (this.inMemory ??= this.open(this.memory()));
  }

  /** Runs an invalidation on each cache that may hold the method's entries. */
  each(prepare: (cache: Cache) => () => Awaitable<void>): () => Awaitable<void> {
    const { main, method } = this;
    const isLocal = method.kind === 'sync' && main.store.shared && !method.stated.name;
    // One of the same name may be synchronous. Otherwise a cache in memory would only skew the stats.
    const mayBeSync = (method.kind ?? 'sync') === 'sync' || method.stated.name !== undefined;
    const caches = isLocal ? [] : [main];
    if (main.store.shared && mayBeSync) caches.push((this.inMemory ??= this.open(this.memory())));
    const steps = caches.map(prepare);
    // Every write looks for stand-ins of its provider, and few providers have any.
    const isForStandIns = this.owner.kind === 'unmanaged' && this.isPrivate;
    return () => (isForStandIns && !this.isUsed ? undefined : all(steps.map((step) => step())));
  }

  private privateCache(self: object): Cache {
    const { home, kind } = this.owner;
    if (kind === 'scoped' && this.method.stated.scope === undefined) {
      home.engine.monitor.warnOnce(
        `${this.name} belongs to a request-scoped or transient provider, so each instance has a ` +
          `cache of its own. If its result depends on its arguments alone, say "scope: 'shared'".`,
      );
    }
    const caches = privateCaches.get(identityOf(self)) ?? new Map<string, Cache>();
    privateCaches.set(identityOf(self), caches);
    let cache = caches.get(this.name);
    if (cache?.engine !== home.engine) caches.set(this.name, (cache = this.open(this.memory())));
    return cache;
  }

  private open(store: OpenStore): Cache {
    const { name, rules, isPrivate: transient } = this;
    const definition = { name, type: 'method', rules, transient } as const;
    return this.owner.home.cache(definition, store, this.method.stated, this.where);
  }

  private memory(): OpenStore {
    return this.owner.home.engine.store('memory', this.where);
  }

  private configuredStore(): OpenStore {
    const { home } = this.owner;
    const { store: name } = this.method.stated;
    const store = home.isApplication ? home.engine.store(name, this.where) : this.memory();
    return this.isPrivate ? this.memory() : store;
  }

  private warnOfIgnoredStore(): void {
    const { store: name } = this.method.stated;
    const { home } = this.owner;
    if (name === undefined || name === 'memory' || (home.isApplication && !this.isPrivate)) return;
    home.engine.monitor.warnOnce(
      `${this.method.decorated.where} caches in memory and not in the store "${name}", which only ` +
        `a provider's shared cache can use. Make it a method of a singleton provider.`,
    );
  }

  /** A copy of a provider looks like the provider to its callers, but cannot use the shared store. */
  private warnOfStandIn(): void {
    const { method, owner } = this;
    if (method.kind === 'sync' || method.stated.scope === 'instance') return;
    const store = openApplications()
      .flatMap((application) => application.owners(owner.self.constructor as Class))
      .filter((provider) => cachedDeclarationsOf(provider.self, method.method).includes(method))
      .map((provider) => method.cachesOf(provider).main.store)
      .find(({ shared }) => shared);
    if (store === undefined) return;
    owner.home.engine.monitor.warnOnce(
      `${method.decorated.where} was called on an instance that Nest does not hold, such as a copy ` +
        `of the provider. That caches in memory and not in the store "${store.name}", so ` +
        'invalidations from other processes do not reach it. Call the injected provider; with ' +
        'forwardRef, call it from a method and not from an arrow property.',
    );
  }

  private ownName(store: OpenStore): string {
    const { owner, method } = this;
    const { where, name: member } = method.decorated;
    const [first] = cachedDeclarationsOf(owner.self, member);
    // A cached method that an override hides is still reached through `super`.
    const name = `${owner.label}.${first === method ? String(member) : where}`;
    const claimed = owner.kind === 'absent' ? name : owner.home.claim(name);
    if (claimed === name || !store.shared || method.kind === 'sync') return claimed;
    throw new TypeError(
      `${this.where}: two providers would both store their entries as "${name}" in the store ` +
        `"${store.name}". Give each class's method a "name" of its own, or provide the class only once.`,
    );
  }
}
