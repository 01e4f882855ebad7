import type { Engine } from '../../core/engine.js';
import { HTTP_DEFAULTS, type HttpSettings } from '../http-options.js';
import { PlainEntries } from '../service/plain-entries.js';

/** Whom a method's cache belongs to. */
export interface CacheOwner {
  readonly host: CacheHost;
  /** What the names of its caches start with. */
  readonly label: string;
  /** The instance, if there is only one. Otherwise the prototype of them all. */
  readonly self: object;
  /**
   * - `singleton`: a provider with one instance, or a class for its static methods.
   * - `scoped`: Nest makes an instance for each request or each consumer.
   * - `unmanaged`: the instances come from `new`.
   * - `absent`: the provider is not loaded in this process, but may have entries in a shared store.
   */
  readonly kind: 'singleton' | 'scoped' | 'unmanaged' | 'absent';
}

/** The token of an application's `CacheHost`. Whoever injects it waits for the stores to open. */
export const CACHE_HOST = Symbol.for('nestjs-cached.home');

/**
 * An engine, with the owners of its caches. Each application has one host. One more, the standalone
 * host, serves static methods and instances that belong to no application.
 */
export class CacheHost {
  readonly plainEntries: PlainEntries;
  private readonly owners = new WeakMap<object, Partial<Record<CacheOwner['kind'], CacheOwner>>>();
  private readonly nameCounts = new Map<string, number>();

  constructor(
    readonly engine: Engine,
    /** Whether it has the stores of a `CacheModule`. */
    readonly isApplication: boolean,
    readonly http: HttpSettings = HTTP_DEFAULTS,
  ) {
    this.plainEntries = new PlainEntries(engine);
  }

  owner(kind: CacheOwner['kind'], self: object, label: string): CacheOwner {
    const owners = this.owners.get(self) ?? {};
    this.owners.set(self, owners);
    return (owners[kind] ??= { host: this, label, self, kind });
  }

  /** Returns the name itself to the first who asks for it, and a numbered name to the others. */
  uniqueName(name: string): string {
    const count = (this.nameCounts.get(name) ?? 0) + 1;
    this.nameCounts.set(name, count);
    return count === 1 ? name : `${name}#${count}`;
  }
}
