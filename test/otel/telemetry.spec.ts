import { inspect } from 'node:util';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { context, metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Cached, type CacheModuleOptions } from '../../lib/index.js';
import { CACHE_HOST, type CacheHost } from '../../lib/module/binding/cache-host.js';
import { CacheTelemetryModule, type CacheTelemetryOptions } from '../../lib/otel/index.js';
import { redisStore } from '../../lib/stores/redis/index.js';
import { cachesSettled } from '../../lib/testing/index.js';
import { useApps } from '../support/cached-app.js';
import { type RedisServer, startRedis } from '../support/redis.js';

const SECRET = 'ada@example.com';

@Injectable()
class Users {
  @Cached({ max: 2, tags: (id: string) => [`user:${id}`], when: (id: string) => id !== 'me' })
  async find(id: string): Promise<string> {
    return id;
  }

  @Cached({ key: () => 1 })
  async run(work: () => unknown): Promise<unknown> {
    return work();
  }

  @Cached({ store: 'memory' })
  parse(text: string): number {
    if (text === SECRET) throw new RangeError(`${text} is not a number`);
    return Number(text);
  }
}

const { start } = useApps();
let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
});
afterEach(() => {
  metrics.disable();
  trace.disable();
});
afterAll(async () => {
  context.disable();
  await redis.stop();
});

/** Starts the real SDK as the global one, and an application that reports to it. */
async function observed(
  options: CacheModuleOptions = {},
  pick?: (providers: Required<CacheTelemetryOptions>) => CacheTelemetryOptions,
) {
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const finished = new InMemorySpanExporter();
  const meterProvider = new MeterProvider({ readers: [exporter] });
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(finished)],
  });
  if (!pick) {
    metrics.setGlobalMeterProvider(meterProvider);
    trace.setGlobalTracerProvider(tracerProvider);
  }
  const imports = [CacheTelemetryModule.forRoot(pick?.({ meterProvider, tracerProvider }))];
  const app = await start([Users], options, { imports });
  const scrape = async () => {
    const { resourceMetrics, errors } = await exporter.collect();
    expect(errors).toEqual([]);
    return new PrometheusSerializer()
      .serialize(resourceMetrics)
      .replace(/,?otel_scope_\w+="[^"]*"/g, '');
  };
  const spans = () => finished.getFinishedSpans();
  return { app, users: app.get(Users), scrape, spans, tracer: tracerProvider.getTracer('test') };
}

const onRedis = (prefix: string, timeout = 10_000) => ({
  store: redisStore({ url: redis.url, prefix, timeout }),
});

describe('metrics', () => {
  it('reach Prometheus with the figures of the stats', async () => {
    const { app, users, scrape } = await observed();
    for (const id of ['a', 'a', 'a', 'b', 'c', 'me']) await users.find(id);
    await app.cache.of(users, 'find').invalidate('c');
    await app.cache.invalidateTags('one');
    await app.cache.invalidateTags('two');

    expect((await scrape()).split('\n')).toEqual(
      expect.arrayContaining([
        'cache_calls_total{cache_name="Users.find",cache_outcome="hit"} 2',
        'cache_calls_total{cache_name="Users.find",cache_outcome="miss"} 3',
        'cache_bypasses_total{cache_name="Users.find",cache_bypass_reason="when"} 1',
        'cache_evictions_total{cache_name="Users.find"} 1',
        'cache_invalidations_total{cache_name="Users.find"} 1',
        'cache_invalidations_total{} 2',
        'cache_store_errors_total{cache_name="Users.find"} 0',
        'cache_entries{cache_name="Users.find"} 1',
        'cache_load_duration_count{cache_name="Users.find"} 3',
        'cache_store_up{cache_store="default"} 1',
      ]),
    );
  });

  it('count the mismatches of the audit', async () => {
    const { users, scrape } = await observed({ audit: true });
    await users.run(() => 1);
    await users.run(() => 2);
    await cachesSettled();
    expect(await scrape()).toContain('cache_mismatches_total{cache_name="Users.run"} 1\n');
  });

  it('give times in seconds', async () => {
    const { users, scrape } = await observed();
    jest.useFakeTimers();
    for (let i = 0; i < 3; i++) await users.run(() => jest.advanceTimersByTime(250));
    jest.useRealTimers();

    const text = await scrape();
    expect(text).toContain('cache_load_duration_sum{cache_name="Users.run"} 0.25\n');
    expect(text).toContain('cache_load_duration_bucket{cache_name="Users.run",le="0.1"} 0\n');
    expect(text).toContain('cache_time_saved{cache_name="Users.run"} 0.5\n');
  });

  it('are still there for a flush after the application has closed', async () => {
    const { app, users, scrape } = await observed();
    await users.find('a');
    await app.close();
    expect(await scrape()).toContain(
      'cache_calls_total{cache_name="Users.find",cache_outcome="miss"} 1',
    );
  });

  it('add nothing to a hit: no event is built and no span starts', async () => {
    const { app, users, spans } = await observed();
    for (let i = 0; i < 3; i++) await users.find('a');
    expect(app.get<symbol, CacheHost>(CACHE_HOST).engine.monitor.observed).toBe(false);
    expect(spans().map(({ name }) => name)).toEqual(['cache load Users.find']);
  });
});

describe('spans', () => {
  it("put a load and its store calls under the caller, and the method's work under the load", async () => {
    const { users, spans, tracer } = await observed(onRedis('spans'));
    await tracer.startActiveSpan('request', async (span) => {
      await users.run(() => tracer.startSpan('query').end());
      span.end();
    });

    const nameOf = (id?: string) => spans().find((span) => span.spanContext().spanId === id)?.name;
    expect(spans().map((span) => [span.name, nameOf(span.parentSpanContext?.spanId)])).toEqual([
      ['cache claim default', 'request'],
      ['query', 'cache load Users.run'],
      ['cache load Users.run', 'request'],
      ['cache commit default', 'request'],
      ['request', undefined],
    ]);
    expect(spans()[0]).toMatchObject({
      kind: SpanKind.CLIENT,
      attributes: { 'cache.store': 'default', 'cache.operation': 'claim' },
    });
  });

  it('leave a synchronous method synchronous, and every error as it was', async () => {
    const { users, spans } = await observed();
    const bare: unknown = Object.create(null);
    expect(users.parse('4')).toBe(4);
    expect(() => users.parse(SECRET)).toThrow(RangeError);
    await expect(users.run(() => Promise.reject(bare))).rejects.toBe(bare);

    expect(
      spans().map(({ status, attributes }) => [status.code, attributes['error.type']]),
    ).toEqual([
      [SpanStatusCode.UNSET, undefined],
      [SpanStatusCode.ERROR, 'RangeError'],
      [SpanStatusCode.ERROR, '_OTHER'],
    ]);
  });
});

describe('CacheTelemetryModule', () => {
  it('reports no argument, tag, partition or error message, even with readableKeys', async () => {
    const options = { ...onRedis('secrets'), readableKeys: true, partition: () => SECRET };
    const { app, users, scrape, spans } = await observed(options);
    await users.find(SECRET);
    await app.cache.set(SECRET, SECRET);
    await app.cache.invalidateTags(`user:${SECRET}`);
    expect(() => users.parse(SECRET)).toThrow(SECRET);

    const reported = spans().map(({ name, attributes, status, events }) => [
      name,
      attributes,
      status,
      events,
    ]);
    const text = inspect(reported, { depth: null }) + (await scrape());
    expect(text).toContain('cache invalidateTags default');
    expect(text).toContain('error_type="RangeError"');
    expect(text).not.toContain('example.com');
  });

  it('shows a store that does not answer', async () => {
    const { users, scrape, spans } = await observed(onRedis('outage', 200));
    redis.freeze();
    try {
      await users.find('a');
      const text = await scrape();
      expect(text).toContain('cache_store_up{cache_store="default"} 0');
      expect(text).toContain('cache_store_up{cache_store="memory"} 1');
      expect(text).toMatch(/cache_store_errors_total\{cache_name="Users.find"\} [1-9]/);
      expect(spans().filter(({ name }) => name.includes('ping'))).toEqual([]);
    } finally {
      redis.resume();
    }
  });

  it('takes providers of its own, and false for either', async () => {
    const metricsOnly = await observed({}, (given) => ({ ...given, tracerProvider: false }));
    const spansOnly = await observed({}, (given) => ({ ...given, meterProvider: false }));
    await metricsOnly.users.find('a');
    await spansOnly.users.find('a');

    expect(await metricsOnly.scrape()).toContain('cache_load_duration_count');
    expect(metricsOnly.spans()).toHaveLength(0);
    expect(await spansOnly.scrape()).not.toContain('cache_');
    expect(spansOnly.spans()).toHaveLength(1);
  });

  it('refuses a wrong option', () => {
    expect(() => CacheTelemetryModule.forRoot({ meterProvider: {} as never })).toThrow(
      'CacheTelemetryModule: "meterProvider" must be a MeterProvider or false.',
    );
  });
});
