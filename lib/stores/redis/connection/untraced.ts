interface Context {
  setValue(key: symbol, value: unknown): Context;
}

interface ContextManager {
  active(): Context;
  with<T>(context: Context, work: () => T): T;
}

// OpenTelemetry shares both through the symbol registry, so that this file need not import it.
const API = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/**
 * Runs `work` so that OpenTelemetry makes no span for it. Its Redis instrumentations record every
 * argument of a script, values and tags included, and would start a trace for each heartbeat.
 */
export function untraced<T>(work: () => T): T {
  const manager = (globalThis as { [API]?: { context?: ContextManager } })[API]?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), work) : work();
}
