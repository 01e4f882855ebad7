import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { asIs, callback, checkOptions } from '../util/check-options.js';
import { Application } from './binding/application.js';
import { CACHE_HOST } from './binding/cache-host.js';
import { APPLICATION } from './binding/host-registry.js';
import {
  CACHE_MODULE_OPTIONS,
  type CacheModuleOptions,
  isGlobal,
  refuseExtraProviders,
} from './module-options.js';
import { CacheService } from './service/cache.service.js';

export type CacheModuleAsyncOptions = ConfigurableModuleAsyncOptions<
  CacheModuleOptions,
  'createCacheOptions'
> &
  Pick<CacheModuleOptions, 'isGlobal'>;

const { ConfigurableModuleClass } = new ConfigurableModuleBuilder<CacheModuleOptions>({
  optionsInjectionToken: CACHE_MODULE_OPTIONS,
  // Nest 10 would merge two equal `forRoot` calls, and hide the mistake until they differ.
  alwaysTransient: true,
})
  .setFactoryMethodName('createCacheOptions')
  .build();

const ASYNC_CHECKS = {
  imports: asIs,
  inject: asIs,
  provideInjectionTokensFrom: asIs,
  useFactory: callback,
  useClass: callback,
  useExisting: asIs,
  isGlobal,
};

/**
 * Turns caching on for a whole application. Import it once, in the root module.
 *
 * @example imports: [CacheModule.forRoot()]
 */
@Module({})
export class CacheModule {
  /**
   * With no options, entries live in process memory for 60 s.
   *
   * @example CacheModule.forRoot({ ttl: '5m' })
   */
  static forRoot(options: CacheModuleOptions = {}): DynamicModule {
    return asRoot(ConfigurableModuleClass.register(options));
  }

  /**
   * Takes the options from other providers.
   *
   * @example
   * CacheModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ ttl: config.getOrThrow<string>('CACHE_TTL') }),
   * })
   */
  static forRootAsync(options: CacheModuleAsyncOptions): DynamicModule {
    refuseExtraProviders(options, 'CacheModule.forRootAsync');
    const { useFactory, useClass, useExisting } = checkOptions(
      options,
      ASYNC_CHECKS,
      'CacheModule.forRootAsync',
    );
    if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1) {
      throw new TypeError(
        'CacheModule.forRootAsync needs exactly one of "useFactory", "useClass" and "useExisting".',
      );
    }
    return asRoot(ConfigurableModuleClass.registerAsync(options));
  }

  /** @deprecated It only throws. Write `CacheModule.forRoot()`. */
  static register(_options?: unknown): never {
    throw renamed('register', 'forRoot');
  }

  /** @deprecated It only throws. Write `CacheModule.forRootAsync()`. */
  static registerAsync(_options?: unknown): never {
    throw renamed('registerAsync', 'forRootAsync');
  }

  /** @deprecated It only throws. A feature module needs no import. */
  static forFeature(_options?: unknown): never {
    throw new TypeError(
      'CacheModule.forFeature() is not needed, so remove it: CacheModule.forRoot() in the root ' +
        'module serves every module. Give a method its own options in @Cached({ ... }).',
    );
  }
}

function renamed(typed: string, right: string): TypeError {
  return new TypeError(
    `CacheModule.${typed}() belongs to @nestjs/cache-manager. With nestjs-cached, write ` +
      `CacheModule.${right}() once, in the root module. It is global.`,
  );
}

function asRoot({ imports, providers = [] }: DynamicModule): DynamicModule {
  return {
    module: CacheModule,
    global: true,
    imports,
    providers: [
      ...providers,
      {
        provide: APPLICATION,
        inject: [ModulesContainer],
        useFactory: (modules: ModulesContainer) => new Application(modules),
      },
      {
        provide: CACHE_HOST,
        inject: [APPLICATION, CACHE_MODULE_OPTIONS],
        useFactory: (application: Application, options: unknown) => application.open(options),
      },
      CacheService,
    ],
    exports: [APPLICATION, CACHE_HOST, CACHE_MODULE_OPTIONS, CacheService],
  };
}
