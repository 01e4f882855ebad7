import { type DynamicModule, Module } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { CACHE_HOST, type CacheHost } from '../module/binding/cache-host.js';
import { inspectorController } from './inspector.controller.js';
import { Inspector } from './inspector.js';
import { type CacheInspectorOptions, settingsOf } from './options.js';
import { RoutePaths } from './report/route-paths.js';

/**
 * Serves a page that shows what the caches of this process do. Import it once, beside `CacheModule`.
 *
 * @example
 * CacheInspectorModule.forRoot({
 *   guard: basicAuthGuard({ password: process.env.INSPECTOR_PASSWORD }),
 * })
 */
@Module({})
export class CacheInspectorModule {
  /**
   * Serves the page at `/_cache`. It needs a `guard`, or `unguarded: true`.
   *
   * @example
   * CacheInspectorModule.forRoot({
   *   guard: basicAuthGuard({ password: process.env.INSPECTOR_PASSWORD }),
   * })
   */
  static forRoot(options: CacheInspectorOptions): DynamicModule {
    const settings = settingsOf(options);
    const useFactory = (
      { engine }: CacheHost,
      config: ApplicationConfig,
      modules: ModulesContainer,
    ): Inspector => new Inspector(engine, new RoutePaths(config, modules), settings);
    return {
      module: CacheInspectorModule,
      imports: settings.imports,
      controllers: [inspectorController(settings)],
      providers: [
        {
          provide: Inspector,
          inject: [CACHE_HOST, ApplicationConfig, ModulesContainer],
          useFactory,
        },
      ],
    };
  }
}
