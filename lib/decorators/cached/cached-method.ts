import type { Cache } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { allowsDirectHit } from '../../core/fast-path.js';
import type { ResolvedOptions } from '../../core/options/resolved-options.js';
import type { ClassKeys } from '../../keys/class-keys.js';
import type { CacheOwner } from '../../module/binding/cache-host.js';
import { cachedDeclarationsOf } from '../../module/binding/declarations.js';
import { type OwnerMemo, ownerOf } from '../../module/binding/host-registry.js';
import type { DecoratedMember } from '../wrap-member.js';
import { MethodCaches, type MethodDefinition, type MethodOptions } from './method-caches.js';
import { MethodKeys } from './method-keys.js';
import { declaredKind, type ResultKind } from './result-kind.js';

/** What a cached method needs to know about one instance. */
export interface Binding {
  readonly self: unknown;
  /** These three are absent while the instance has no owner. Its calls then run uncached. */
  readonly cache: Cache | undefined;
  readonly caches: MethodCaches | undefined;
  readonly keys: MethodKeys | undefined;
  /** The cache, if no option but `partition` has to be asked between a call's arguments and its hit. */
  readonly direct: Cache | undefined;
  /** The cache's options, if they have a `partition`. */
  readonly partitioned: ResolvedOptions | undefined;
  readonly returnsPromise: boolean;
}

const UNBOUND: Binding = {
  self: undefined,
  cache: undefined,
  caches: undefined,
  keys: undefined,
  direct: undefined,
  partitioned: undefined,
  returnsPromise: false,
};

/** One `@Cached` in the source. It finds the cache for each instance that the method is called on. */
export class CachedMethod implements MethodDefinition, OwnerMemo {
  kind: ResultKind | undefined;
  private readonly plainKeys: MethodKeys;
  private readonly keysByOption = new WeakMap<ClassKeys, MethodKeys>();
  /** The binding of the singleton that was called last, which saves a hit one lookup. */
  private last = UNBOUND;
  private bindings = new WeakMap<object, Binding>();
  private readonly byOwner = new WeakMap<CacheOwner, MethodCaches>();
  /** The caches that were used while the method seemed to be synchronous. */
  private readonly usedAsSync = new WeakSet<Cache>();

  constructor(
    readonly member: DecoratedMember,
    readonly stated: MethodOptions,
  ) {
    this.kind = declaredKind(member);
    this.plainKeys = new MethodKeys(member, stated.key);
  }

  /** The `@Cached` methods of that name, the most derived first: an override may call `super`. */
  static on(self: object, name: string | symbol): CachedMethod[] {
    return cachedDeclarationsOf(self, name).map(({ cached }) => cached as CachedMethod);
  }

  bindingOf(self: unknown): Binding {
    return self === this.last.self ? this.last : this.bind(self);
  }

  cachesOf(owner: CacheOwner): MethodCaches {
    let caches = this.byOwner.get(owner);
    if (caches === undefined) {
      caches = new MethodCaches(this, owner, (other) => this.cachesOf(other));
      this.byOwner.set(owner, caches);
    }
    return caches;
  }

  /** The method's keys in an application, which may have its own keys for classes. */
  keysIn({ classKeys }: { readonly classKeys?: ClassKeys }): MethodKeys {
    if (classKeys === undefined) return this.plainKeys;
    let keys = this.keysByOption.get(classKeys);
    if (keys === undefined)
      this.keysByOption.set(
        classKeys,
        (keys = new MethodKeys(this.member, this.stated.key, classKeys)),
      );
    return keys;
  }

  /** The entry that a call would use, with its cache, if it would use one. */
  resolve(self: unknown, args: readonly unknown[]): { cache: Cache; target: Target } | undefined {
    const { cache, caches, keys } = this.bindingOf(self);
    const target = caches && keys && cache?.resolver.resolve(keys, caches.options, self, args);
    return cache && target && { cache, target };
  }

  /**
   * Takes note of the kind of a result, and tells whether that is now the method's kind. A method that
   * returns a plain value for some arguments and a promise for others is cached for the promises only.
   */
  learnKind(kind: ResultKind): boolean {
    if (kind === this.kind) return true;
    if (this.kind !== undefined && this.kind !== 'sync') return false;
    this.kind = kind;
    this.forgetOwner();
    return true;
  }

  forgetOwner(instance?: object): void {
    this.last = UNBOUND;
    if (instance) this.bindings.delete(instance);
    else this.bindings = new WeakMap();
  }

  private bind(self: unknown): Binding {
    if (self === null || (typeof self !== 'object' && typeof self !== 'function')) return UNBOUND;
    let binding = this.bindings.get(self);
    if (binding === undefined) this.bindings.set(self, (binding = this.createBinding(self)));
    if (binding.caches?.owner.kind === 'singleton') this.last = binding;
    return binding;
  }

  private createBinding(self: object): Binding {
    const owner = ownerOf(self, this);
    if (owner === undefined) return UNBOUND;
    const { kind } = this;
    const caches = this.cachesOf(owner);
    const cache = caches.cacheOf(self);
    // The method returned plain values before, and now returns promises. A hit on one of the earlier
    // entries would come as a promise, where the method gives a plain value.
    if (kind === 'sync') this.usedAsSync.add(cache);
    else if (this.usedAsSync.delete(cache)) void cache.storage.clear();

    const keys = this.keysIn(cache);
    const isDirect =
      (kind === 'sync' || kind === 'promise') &&
      !keys.isCustom &&
      allowsDirectHit(caches.options, owner.host.engine.settings);
    return {
      self,
      cache,
      caches,
      keys,
      direct: isDirect ? cache : undefined,
      partitioned: caches.options.partition ? caches.options : undefined,
      returnsPromise: kind === 'promise',
    };
  }
}
