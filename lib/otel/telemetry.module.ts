import { type DynamicModule, Module } from '@nestjs/common';
import { type MeterProvider, metrics, trace, type TracerProvider } from '@opentelemetry/api';
import { CACHE_HOST, type CacheHost } from '../module/binding/cache-host.js';
import { type Check, checkOptions, isRecord, rule } from '../util/check-options.js';
import { observeStats } from './metrics.js';
import { cacheTracer } from './tracer.js';

export interface CacheTelemetryOptions {
  /**
   * Where metrics go; `false` for none. Default: the global provider at the application's start.
   *
   * @example meterProvider: false // spans only
   */
  meterProvider?: MeterProvider | false;
  /**
   * Where spans go; `false` for none. Default: the global provider.
   *
   * @example tracerProvider: false // metrics only
   */
  tracerProvider?: TracerProvider | false;
}

const SCOPE = 'nestjs-cached';

const CHECKS = {
  meterProvider: provider<MeterProvider>('a MeterProvider', 'getMeter'),
  tracerProvider: provider<TracerProvider>('a TracerProvider', 'getTracer'),
};

/**
 * Reports the application's caches to OpenTelemetry. Import it once, beside `CacheModule`.
 *
 * @example imports: [CacheModule.forRoot(), CacheTelemetryModule.forRoot()]
 */
@Module({})
export class CacheTelemetryModule {
  /**
   * With no options, metrics and spans go to the global providers.
   *
   * @example CacheTelemetryModule.forRoot({ tracerProvider: false }) // metrics only
   */
  static forRoot(options?: CacheTelemetryOptions): DynamicModule {
    const checked = checkOptions(options, CHECKS, 'CacheTelemetryModule');
    const instrument = ({ engine }: CacheHost): void => {
      const { meterProvider = metrics, tracerProvider = trace } = checked;
      const meter = meterProvider ? meterProvider.getMeter(SCOPE) : undefined;
      const tracer = tracerProvider ? tracerProvider.getTracer(SCOPE) : undefined;
      if (meter) observeStats(meter, engine);
      engine.monitor.tracer = cacheTracer(tracer, meter);
    };
    return {
      module: CacheTelemetryModule,
      providers: [
        { provide: Symbol('cache telemetry'), inject: [CACHE_HOST], useFactory: instrument },
      ],
    };
  }
}

function provider<T>(expected: string, method: keyof T & string): Check<T | false> {
  return rule(
    `${expected} or false`,
    (value) => value === false || (isRecord(value) && typeof value[method] === 'function'),
  );
}
