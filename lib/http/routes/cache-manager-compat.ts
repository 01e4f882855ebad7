import type { ExecutionContext } from '@nestjs/common';
import { logger } from '../../module/open-engine.js';
import { toMilliseconds } from '../../time/duration.js';
import type { RouteOptions } from '../route-options.js';
import { type Controller, type Handler, ownOptions, readMetadata } from './metadata.js';

/** Where `@CacheKey` and `@CacheTTL` of @nestjs/cache-manager file their arguments. */
const CACHE_KEY_METADATA = 'cache_module:cache_key';
const CACHE_TTL_METADATA = 'cache_module:cache_ttl';

type CompatKey = string | undefined | null;

const seen = new WeakSet<Handler>();

export function compatKey(
  handler: Handler,
): ((context: ExecutionContext) => CompatKey | Promise<CompatKey>) | undefined {
  const key = readMetadata(CACHE_KEY_METADATA, handler) as CompatKey | (() => CompatKey);
  return typeof key === 'function' ? key : key ? () => key : undefined;
}

/**
 * Reads `@CacheTTL`, unless a `ttl` option is at least as close to the handler. The function
 * resolves to milliseconds, or to `undefined` for the usual TTL. As in that package, 0 means no
 * expiry.
 */
export function compatTtl(
  controller: Controller,
  handler: Handler,
  stated: RouteOptions,
): ((context: ExecutionContext) => Promise<number | undefined>) | undefined {
  if (ownOptions(handler)?.ttl !== undefined) return undefined;
  const inherited =
    stated.ttl === undefined ? readMetadata(CACHE_TTL_METADATA, controller) : undefined;
  const ttl = readMetadata(CACHE_TTL_METADATA, handler) ?? inherited;
  if (ttl == null) return undefined;
  return async (context) => {
    const value: unknown = typeof ttl === 'function' ? await ttl.call(undefined, context) : ttl;
    return value == null ? undefined : toMilliseconds(value, 'The TTL from @CacheTTL') || Infinity;
  };
}

/** That package caches a gateway's or a microservice's handler that has a `@CacheKey`. */
export function warnOfCompatKey(context: ExecutionContext): void {
  const handler = context.getHandler();
  if (seen.has(handler)) return;
  seen.add(handler);
  if (compatKey(handler) === undefined) return;
  logger.warn(
    `${context.getClass().name}.${handler.name} is not cached: it has @CacheKey, but is not an ` +
      'HTTP route. Use @Cached instead.',
  );
}
