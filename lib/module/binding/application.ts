import type {
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { isWatched } from '../../core/audit/audit-watch.js';
import { earlyWatchers } from '../../core/follow/follower.js';
import { forgetArguments } from '../../keys/small-key.js';
import { offerInstances, searchInstances } from '../../patching/instances.js';
import { checkModuleOptions } from '../module-options.js';
import { openEngine } from '../open-engine.js';
import { startLine } from '../start-line.js';
import { CACHE_HOST, CacheHost, type CacheOwner } from './cache-host.js';
import { declarationsOf } from './declarations.js';
import {
  APPLICATION,
  type Class,
  forgetOwners,
  type RegisteredApplication,
  setOpen,
  standaloneEngines,
} from './host-registry.js';
import { isSingleton, labelOf, Providers } from './providers.js';

/**
 * Opens and closes one application's cache host, and knows its providers.
 *
 * It gets the module's options only in `open`. Every class with our decorators depends on this one,
 * and the factory of the options may inject such a class, so injecting the options would be circular.
 */
export class Application
  implements
    RegisteredApplication,
    OnModuleInit,
    OnApplicationBootstrap,
    OnModuleDestroy,
    OnApplicationShutdown
{
  readonly brand: symbol = APPLICATION;
  host: CacheHost | undefined;
  private readonly providers: Providers;
  private readonly stopWatching: (() => void)[];
  private withdrawInstances: (() => void) | undefined;

  constructor(readonly modules: ModulesContainer) {
    const roots = [...modules.values()].filter((module) => module.providers.has(CACHE_HOST));
    if (roots.length > 1) {
      throw new Error(
        'CacheModule.forRoot or forRootAsync is imported more than once. It is global: keep the ' +
          'one in the root module, and give further stores in its "stores" option.',
      );
    }
    this.providers = new Providers(modules);
    this.stopWatching = [...earlyWatchers].map((watch) => watch());
  }

  async open(options: unknown): Promise<CacheHost> {
    try {
      const checked = checkModuleOptions(options);
      this.host = new CacheHost(await openEngine(checked, standaloneEngines), true, checked.http);
    } finally {
      for (const stop of this.stopWatching) stop();
    }
    setOpen(this, true);
    this.withdrawInstances = offerInstances(() => this.providers.instances());
    return this.host;
  }

  async onModuleInit(): Promise<void> {
    // An instance that was called inside its factory was not yet known to be a provider.
    forgetOwners();
    searchInstances();
    try {
      for (const owner of this.owners()) {
        for (const declaration of declarationsOf(owner.self)) declaration.check(owner);
      }
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
  }

  /** Not earlier, since the application may connect a store's client in an `onModuleInit` of its own. */
  onApplicationBootstrap(): void {
    const engine = this.host?.engine;
    if (engine === undefined) return;
    searchInstances();
    for (const store of engine.stores) store.start();
    engine.monitor.log.log(startLine(engine));
  }

  /** Audits end as the shutdown begins. A test that audits every hit gets their verdicts first. */
  async onModuleDestroy(): Promise<void> {
    const engine = this.host?.engine;
    if (engine && isWatched())
      await Promise.all([engine, ...standaloneEngines()].map(({ audits }) => audits.settled()));
    engine?.audits.close();
  }

  async onApplicationShutdown(): Promise<void> {
    const { host } = this;
    this.host = undefined;
    setOpen(this, false);
    this.withdrawInstances?.();
    forgetArguments();
    await host?.engine.settings.follower?.close();
    await host?.engine.close();
  }

  singletonOwner(instance: object): CacheOwner | undefined {
    const provider = this.providers.singletonOf(instance);
    const prototype = Object.getPrototypeOf(instance) as object;
    return (
      provider &&
      this.host?.owner('singleton', provider.instance as object, labelOf(provider, prototype))
    );
  }

  scopedOwner(prototype: object): CacheOwner | undefined {
    return this.host?.owner('scoped', prototype, prototype.constructor.name);
  }

  owners(type?: Class): CacheOwner[] {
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
