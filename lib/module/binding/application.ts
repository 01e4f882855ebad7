import type { OnApplicationShutdown, OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { forgetArguments } from '../../keys/small-key.js';
import { checkModuleOptions } from '../module-options.js';
import { openEngine } from '../open-engine.js';
import { APPLICATION, rebind, setOpen, standaloneEngines } from './applications.js';
import { declarationsOf } from './declarations.js';
import { Home, type Owner } from './home.js';
import { type Class, isSingleton, labelOf, Providers } from './providers.js';

/** The token of the application's `Home`. Whoever injects it waits for the stores to open. */
export const HOME = Symbol.for('nestjs-cached.home');

/**
 * One Nest application, as its cached methods know it. It depends on no options, because every
 * class with our decorators depends on it, and the factory of the options may need such a class.
 */
export class Application implements OnModuleInit, OnApplicationShutdown {
  readonly brand: symbol = APPLICATION;
  /** Set from when the stores are open until the application closes. */
  home: Home | undefined;
  private readonly providers: Providers;

  constructor(readonly modules: ModulesContainer) {
    const roots = [...modules.values()].filter((module) => module.providers.has(HOME));
    if (roots.length > 1) {
      throw new Error(
        'CacheModule.forRoot or forRootAsync is imported more than once. It is global: keep the ' +
          'one in the root module, and give further stores in its "stores" option.',
      );
    }
    this.providers = new Providers(modules);
  }

  async open(options: unknown): Promise<Home> {
    this.home = new Home(await openEngine(checkModuleOptions(options), standaloneEngines), true);
    setOpen(this, true);
    return this.home;
  }

  async onModuleInit(): Promise<void> {
    // An instance that was called inside its factory was not yet known to be a provider.
    rebind();
    try {
      for (const owner of this.owners()) {
        for (const declaration of declarationsOf(owner.self)) declaration.check(owner);
      }
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
  }

  async onApplicationShutdown(): Promise<void> {
    const { home } = this;
    this.home = undefined;
    setOpen(this, false);
    forgetArguments();
    await home?.engine.close();
  }

  singletonOwner(instance: object): Owner | undefined {
    const provider = this.providers.singletonOf(instance);
    const prototype = Object.getPrototypeOf(instance) as object;
    return (
      provider &&
      this.home?.owner('singleton', provider.instance as object, labelOf(provider, prototype))
    );
  }

  scopedOwner(prototype: object): Owner | undefined {
    return this.home?.owner('scoped', prototype, prototype.constructor.name);
  }

  /** The owners of every provider that uses our decorators, or only of those of one class or token. */
  owners(type?: Class): Owner[] {
    const owners = this.providers
      .all()
      .filter(({ prototype, provider }) => {
        return (
          !type ||
          provider.token === type ||
          prototype === type.prototype ||
          prototype instanceof type
        );
      })
      .map(({ prototype, provider }) => {
        const instance = isSingleton(provider) && (provider.instance as object | null);
        return instance ? this.singletonOwner(instance) : this.scopedOwner(prototype);
      });
    return [...new Set(owners)].filter((owner) => owner !== undefined);
  }
}
