import type { Cache } from '../../core/cache.js';
import type { Rules } from '../../core/options/rules.js';
import { keyOf, Unkeyable } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import { type Binder, ownerOf } from '../../module/binding/applications.js';
import { cachedDeclarationsOf, type Declaration } from '../../module/binding/declarations.js';
import type { Owner } from '../../module/binding/home.js';
import type { MethodHandle } from '../../module/service/method-handle.js';
import type { Decorated } from '../decorated.js';
import { ArgumentTypes } from './argument-types.js';
import type { StatedMethodRules } from './cached.decorator.js';
import { handleOf } from './handle.js';
import { declaredKind, type Kind } from './kind.js';
import { MethodCaches } from './method-caches.js';
import { declaresNoParameters, isResolverCall } from './resolver-arguments.js';

/** What a method needs to know of one instance. */
export interface Binding {
  readonly self: unknown;
  /** Absent while the instance has no owner, and its calls run uncached. */
  readonly cache: Cache | undefined;
  readonly caches: MethodCaches | undefined;
  /** The cache, if no option stands between a call's arguments and its hit. */
  readonly direct: Cache | undefined;
  readonly promised: boolean;
}

const UNBOUND: Binding = {
  self: undefined,
  cache: undefined,
  caches: undefined,
  direct: undefined,
  promised: false,
};

/** One `@Cached` in the source, and its caches for each instance that it is called on. */
export class CachedMethod implements Declaration, Binder {
  readonly method: string | symbol;
  /** Unknown until the first call returns, unless it is declared. */
  kind: Kind | undefined;
  /** The binding of the singleton that was called last, which spares a hit one lookup. */
  private last = UNBOUND;
  private bindings = new WeakMap<object, Binding>();
  private readonly byOwner = new WeakMap<Owner, MethodCaches>();
  /** The caches that were used while the method seemed synchronous. */
  private readonly usedAsSync = new WeakSet<Cache>();
  private hasMismatched = false;
  private readonly hasNoParameters: boolean;
  private readonly argumentTypes: ArgumentTypes;

  constructor(
    readonly decorated: Decorated,
    readonly stated: StatedMethodRules,
  ) {
    this.method = decorated.name;
    this.kind = declaredKind(decorated);
    this.hasNoParameters = declaresNoParameters(decorated);
    this.argumentTypes = new ArgumentTypes(decorated);
  }

  static on(self: object, name: string | symbol): CachedMethod[] {
    // Not `instanceof`: the class may be decorated by the package's other build.
    return cachedDeclarationsOf(self, name).filter((one): one is CachedMethod => 'stated' in one);
  }

  bindingOf(self: unknown): Binding {
    return self === this.last.self ? this.last : this.bind(self);
  }

  unbind(instance?: object): void {
    this.last = UNBOUND;
    if (instance) this.bindings.delete(instance);
    else this.bindings = new WeakMap();
  }

  cachesOf(owner: Owner): MethodCaches {
    let caches = this.byOwner.get(owner);
    if (caches === undefined) this.byOwner.set(owner, (caches = new MethodCaches(this, owner)));
    return caches;
  }

  /**
   * Takes note of the kind of a result, and tells whether it is the method's. A method that answers
   * at once for some arguments, and with a promise for others, is cached for the latter only.
   */
  learn(kind: Kind): boolean {
    if (kind === this.kind) return true;
    if (this.kind !== undefined && this.kind !== 'sync') return false;
    this.kind = kind;
    this.unbind();
    return true;
  }

  /** The key of a call, without its partition. It throws if the `key` option does. */
  keyOf(self: unknown, args: readonly unknown[]): Key | Unkeyable {
    const { key } = this.stated;
    if (key === undefined) return keyOf(this.ignores(args) ? [] : args);
    const picked = keyOf([key.apply(self, args as unknown[])]);
    if (!(picked instanceof Unkeyable)) return picked;
    return new Unkeyable(picked.reason.replace('argument 1', 'the result of "key"'));
  }

  /** Whether the method reads none of these arguments. */
  ignores(args: readonly unknown[]): boolean {
    return this.hasNoParameters && isResolverCall(args);
  }

  noteCall(self: unknown, args: readonly unknown[]): void {
    if (!this.argumentTypes.wantsSample) return;
    try {
      this.argumentTypes.record(this.keyParts(self, args));
    } catch {
      // The `key` option threw. A call reports that when it asks for its key.
    }
  }

  /** Says, once, why an invalidation by these arguments would reach none of the callers' entries. */
  mismatch(self: unknown, args: readonly unknown[]): string | undefined {
    if (this.hasMismatched) return undefined;
    const seen = this.argumentTypes.mismatch(this.keyParts(self, args));
    const mismatch = this.stated.key
      ? seen?.replace('argument 1', 'the result of "key"')
      : (seen ?? this.argumentTypes.declaredMismatch(args));
    this.hasMismatched = mismatch !== undefined;
    return mismatch;
  }

  private keyParts(self: unknown, args: readonly unknown[]): readonly unknown[] {
    const { key } = this.stated;
    return key ? [key.apply(self, args as unknown[])] : this.ignores(args) ? [] : args;
  }

  /** As `keyOf`. If there is no key, it has reported why. */
  keyFor(cache: Cache, self: unknown, args: readonly unknown[]): Key | undefined {
    try {
      const key = this.keyOf(self, args);
      if (!(key instanceof Unkeyable)) return key;
      const remedy = this.stated.key
        ? 'Return plain data from it.'
        : 'Pick the arguments with the "key" option.';
      cache.meter.bypassed('argument', `${key.reason}. ${remedy}`);
    } catch (error) {
      cache.meter.callbackFailed(error);
    }
    return undefined;
  }

  check(owner: Owner): void {
    this.cachesOf(owner);
  }

  handle(instance: object): MethodHandle {
    return handleOf(this, instance);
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
    const caches = this.cachesOf(owner);
    const cache = caches.cacheOf(self);
    // Once it has returned a promise, a hit on an earlier entry would be taken for one too.
    if (this.kind === 'sync') this.usedAsSync.add(cache);
    else if (this.usedAsSync.delete(cache)) void cache.entries.clear();
    const isDirect =
      (this.kind === 'sync' || this.kind === 'promise') &&
      !this.stated.key &&
      isPlain(caches.rules, cache);
    return {
      self,
      cache,
      caches,
      direct: isDirect ? cache : undefined,
      promised: this.kind === 'promise',
    };
  }
}

function isPlain({ when, partition, refreshAhead }: Rules, { engine }: Cache): boolean {
  const { enabled, bypass, cascade } = engine.settings;
  return enabled && !bypass && !cascade && !when && !partition && refreshAhead === 0;
}
