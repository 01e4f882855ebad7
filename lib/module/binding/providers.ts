import type { ModulesContainer } from '@nestjs/core';
import { declarationsOf, hasDeclarations } from './declarations.js';
import { identityOf, noteProxy } from './proxies.js';

type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;
export type Provider = NonNullable<ReturnType<NestModule['providers']['get']>>;

/**
 * The providers, controllers and enhancers of one application that use our decorators. It reads
 * Nest's container when it is asked, so it needs no start-up hook and sees lazily loaded modules.
 */
export class Providers {
  private readonly byPrototype = new Map<object, Provider[]>();
  private readonly seen = new WeakSet<Provider>();
  /** Factories and promised values whose class is not known yet. */
  private unresolved: Provider[] = [];
  private count = 0;

  constructor(private readonly modules: ModulesContainer) {}

  /** The provider whose one instance this is. */
  singletonOf(instance: object): Provider | undefined {
    const find = (): Provider | undefined => {
      const prototype = Object.getPrototypeOf(instance) as object;
      const singletons = this.byPrototype.get(prototype)?.filter(isSingleton) ?? [];
      const identity = identityOf(instance);
      return (
        singletons.find((provider) => provider.instance === instance) ??
        singletons.find((provider) => identityOf(Object(provider.instance) as object) === identity)
      );
    };
    return find() ?? (this.update() ? find() : undefined);
  }

  all(): { prototype: object; provider: Provider }[] {
    this.update();
    return [...this.byPrototype].flatMap(([prototype, providers]) =>
      providers.map((provider) => ({ prototype, provider })),
    );
  }

  /** The instance of every provider, whether or not it uses our decorators. */
  instances(): unknown[] {
    return [...this.modules.values()].flatMap(({ providers }) =>
      [...providers.values()].map(({ instance }): unknown => instance),
    );
  }

  /** Looks at the providers that Nest has added or made since last time. Tells whether there were any. */
  private update(): boolean {
    let count = 0;
    for (const { providers, controllers, injectables } of this.modules.values()) {
      count += providers.size + controllers.size + injectables.size;
    }
    if (count !== this.count) this.scan();
    this.count = count;
    const before = this.unresolved.length;
    this.unresolved = this.unresolved.filter((provider) => !this.classify(provider));
    return this.unresolved.length < before;
  }

  private scan(): void {
    for (const { providers, controllers, injectables } of this.modules.values()) {
      for (const provider of [
        ...providers.values(),
        ...controllers.values(),
        ...injectables.values(),
      ]) {
        if (!this.seen.has(provider)) this.unresolved.push(provider);
        this.seen.add(provider);
      }
    }
  }

  /** Lists a provider under its class. Returns false while a factory has yet to show that class. */
  private classify(provider: Provider): boolean {
    const { metatype, isNotMetatype } = provider;
    let prototype = isNotMetatype ? undefined : (metatype?.prototype as object | undefined);
    if (prototype === undefined) {
      const instance: unknown = provider.instance;
      if (metatype ? instance === null : instance instanceof Promise) return false;
      if (!hasDeclarations(instance)) return true;
      noteProxy(instance);
      if (provider.isAlias) return true;
      prototype = Object.getPrototypeOf(instance) as object;
    }
    if (declarationsOf(prototype).length > 0) {
      this.byPrototype.set(prototype, [...(this.byPrototype.get(prototype) ?? []), provider]);
    }
    return true;
  }
}

export function isSingleton(provider: Provider): boolean {
  return !provider.isTransient && provider.isDependencyTreeStatic();
}

/** The class's name, with the token unless that is the class: the same in every process. */
export function labelOf(provider: Provider, prototype: object): string {
  const { token } = provider;
  const type = prototype.constructor;
  if (token === type) return type.name;
  const name =
    typeof token === 'function'
      ? token.name
      : typeof token === 'symbol'
        ? token.description
        : token;
  // Nest gives a global enhancer a token that is different in each process.
  return `${type.name}[${String(name).replace(/ \(UUID: .*\)$/, '')}]`;
}
