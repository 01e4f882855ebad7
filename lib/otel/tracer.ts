import { types } from 'node:util';
import {
  type Attributes,
  type Meter,
  SpanKind,
  type SpanOptions,
  SpanStatusCode,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import type { Tracer } from '../core/observing/monitor.js';
import { now } from '../time/clock.js';
import { CACHE, ERROR_TYPE, errorType, OPERATION, STORE } from './attributes.js';

/** Seconds. The SDK's own boundaries are made for milliseconds. */
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Puts loads and store calls in spans, and the loads' times in a histogram. */
export function cacheTracer(tracer: OtelTracer | undefined, meter: Meter | undefined): Tracer {
  const durations = meter?.createHistogram('cache.load.duration', {
    unit: 's',
    description: 'How long loads took',
    advice: { explicitBucketBoundaries: BUCKETS },
  });

  function inSpan<T>(name: string, options: SpanOptions, work: () => T): T {
    if (tracer === undefined) return work();
    return tracer.startActiveSpan(name, options, (span) =>
      watching(work, (failure) => {
        if (failure) span.setAttributes(failure).setStatus({ code: SpanStatusCode.ERROR });
        span.end();
      }),
    );
  }

  return {
    load(cache, work) {
      const attributes = { [CACHE]: cache };
      const startedAt = now();
      const record = (failure?: Attributes): void =>
        durations?.record((now() - startedAt) / 1000, { ...attributes, ...failure });
      return inSpan(`cache load ${cache}`, { attributes }, () => watching(work, record));
    },

    store(store, operation, work) {
      // A ping gets no span, or each health check and each collection of metrics would start a
      // trace.
      if (operation === 'ping') return work();
      const attributes = { [STORE]: store, [OPERATION]: operation };
      return inSpan(`cache ${operation} ${store}`, { kind: SpanKind.CLIENT, attributes }, work);
    },
  };
}

/** Returns or throws the very thing that `work` does, and calls `ended` when that has settled. */
function watching<T>(work: () => T, ended: (failure?: Attributes) => void): T {
  const failed = (error: unknown): void => ended({ [ERROR_TYPE]: errorType(error) });
  let result: T;
  try {
    result = work();
  } catch (error) {
    failed(error);
    throw error;
  }
  if (types.isPromise(result)) result.then(() => ended(), failed);
  else ended();
  return result;
}
