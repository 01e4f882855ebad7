import type { Application } from '../module/binding/application.js';
import { CACHE_HOST } from '../module/binding/cache-host.js';
import { APPLICATION } from '../module/binding/host-registry.js';
import { CACHE_MODULE_OPTIONS, type CacheModuleOptions } from '../module/module-options.js';
import { memoryStore } from '../stores/memory/memory-store.js';
import { invalidValue, isRecord } from '../util/check-options.js';

/** What `Test.createTestingModule` returns, as far as it is needed here. */
export interface ModuleBuilder {
  overrideProvider(token: unknown): {
    useFactory(options: { inject: symbol[]; factory: (...args: never[]) => unknown }): unknown;
  };
}

/**
 * Turns off the `CacheModule` that the test imports: every call runs its method, and no store
 * opens.
 *
 * @example
 * await withoutCaching(Test.createTestingModule({ imports: [AppModule] })).compile();
 */
export function withoutCaching<Builder extends ModuleBuilder>(builder: Builder): Builder {
  return override(builder, { enabled: false }, 'withoutCaching');
}

/**
 * Keeps the options of the `CacheModule` that the test imports, with every store in memory.
 *
 * @example
 * await withMemoryStores(Test.createTestingModule({ imports: [AppModule] })).compile();
 */
export function withMemoryStores<Builder extends ModuleBuilder>(builder: Builder): Builder {
  return override(builder, {}, 'withMemoryStores');
}

/** The application's own options stay, since its methods may pick its stores by name. */
function override<Builder extends ModuleBuilder>(
  builder: Builder,
  changes: CacheModuleOptions,
  where: string,
): Builder {
  if (!isRecord(builder) || typeof builder.overrideProvider !== 'function') {
    throw invalidValue(`${where}: the argument`, 'what Test.createTestingModule returns', builder);
  }
  builder.overrideProvider(CACHE_HOST).useFactory({
    inject: [APPLICATION, CACHE_MODULE_OPTIONS],
    factory: (application: Application, options: CacheModuleOptions = {}) => {
      const names = Object.keys(options.stores ?? {});
      const stores = Object.fromEntries(names.map((name) => [name, memoryStore()]));
      return application.open({ ...options, store: memoryStore(), stores, ...changes });
    },
  });
  return builder;
}
