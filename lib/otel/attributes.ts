// Every value under these names comes from the source or the options, never from a call's data.
export const CACHE = 'cache.name';
export const OUTCOME = 'cache.outcome';
export const BYPASS_REASON = 'cache.bypass.reason';
export const REFUSAL_REASON = 'cache.refusal.reason';
export const WIDENING_REASON = 'cache.widening.reason';
export const STORE = 'cache.store';
export const OPERATION = 'cache.operation';
export const ERROR_TYPE = 'error.type';

/** An error's class. Its message and its stack may quote an argument, so they are left out. */
export function errorType(error: unknown): string {
  const isRecord = typeof error === 'object' && error !== null;
  const prototype = isRecord ? (Object.getPrototypeOf(error) as object | null) : null;
  // OpenTelemetry's conventions name the unknown type so.
  return prototype?.constructor.name || '_OTHER';
}
