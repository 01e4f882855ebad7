import type { Cache, CacheDefinition } from '../../core/cache.js';
import type { Engine } from '../../core/engine.js';
import type { OpenStore } from '../../core/open-store.js';
import type { StatedRules } from '../../core/options/rules.js';
import { PlainEntries } from '../service/plain-entries.js';

const LIMITS = ['max', 'maxBytes', 'policy'] as const;

/** Whom a method's cache belongs to. */
export interface Owner {
  readonly home: Home;
  /** What its caches' names start with. */
  readonly label: string;
  /** The instance, if there is only one. Otherwise the prototype of them all. */
  readonly self: object;
  /**
   * A `singleton` is a provider with one instance, or a class for its static methods. `scoped`
   * instances are made by Nest for a request or a consumer, and `unmanaged` ones by `new`. An
   * `absent` provider is not loaded in this process, but may have entries in a shared store.
   */
  readonly kind: 'singleton' | 'scoped' | 'unmanaged' | 'absent';
}

/** An engine with the names and owners of its caches: an application's, or that of everything else. */
export class Home {
  readonly entries = new PlainEntries(this);
  private readonly owners = new WeakMap<object, Partial<Record<Owner['kind'], Owner>>>();
  private readonly claims = new Map<string, number>();

  constructor(
    readonly engine: Engine,
    /** Whether it has the stores of a `CacheModule`. */
    readonly isApplication: boolean,
  ) {}

  owner(kind: Owner['kind'], self: object, label: string): Owner {
    const owners = this.owners.get(self) ?? {};
    this.owners.set(self, owners);
    return (owners[kind] ??= { home: this, label, self, kind });
  }

  /** Returns the name itself to the first who asks for it, and a numbered one to the others. */
  claim(name: string): string {
    const count = (this.claims.get(name) ?? 0) + 1;
    this.claims.set(name, count);
    return count === 1 ? name : `${name}#${count}`;
  }

  /** As `Engine.cache`, but it refuses limits that a cache of that name does not have already. */
  cache(definition: CacheDefinition, store: OpenStore, stated: StatedRules, where: string): Cache {
    const cache = this.engine.cache(definition, store);
    const { rules } = cache.definition;
    const clash = LIMITS.find(
      (limit) => stated[limit] !== undefined && stated[limit] !== rules[limit],
    );
    if (clash === undefined) return cache;
    throw new TypeError(
      `${where}: "${clash}" is ${String(stated[clash])}, but the cache "${definition.name}" has ` +
        `${String(rules[clash] ?? 'the default')}. Give everything that shares a name the same limits.`,
    );
  }
}

export function versioned(name: string, version: string | number | undefined): string {
  return version === undefined ? name : `${name}@${version}`;
}
