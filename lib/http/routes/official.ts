import type { ExecutionContext } from '@nestjs/common';
import { logger } from '../../module/open-engine.js';
import { toMilliseconds } from '../../time/duration.js';
import type { StatedRoute } from '../route-options.js';
import { type Controller, type Handler, ownOptions, read } from './metadata.js';

/** Where `@CacheKey` and `@CacheTTL` of @nestjs/cache-manager file their arguments. */
const OFFICIAL_KEY = 'cache_module:cache_key';
const OFFICIAL_TTL = 'cache_module:cache_ttl';

type Key = string | undefined | null;

const seen = new WeakSet<Handler>();

export function officialKey(
  handler: Handler,
): ((context: ExecutionContext) => Key | Promise<Key>) | undefined {
  const key = read(OFFICIAL_KEY, handler) as Key | (() => Key);
  return typeof key === 'function' ? key : key ? () => key : undefined;
}

/**
 * `@CacheTTL`, unless a `ttl` stands as near to the handler. The function resolves to milliseconds,
 * or to `undefined` for the usual TTL. As in that package, 0 means no expiry.
 */
export function officialTtl(
  controller: Controller,
  handler: Handler,
  stated: StatedRoute,
): ((context: ExecutionContext) => Promise<number | undefined>) | undefined {
  if (ownOptions(handler)?.ttl !== undefined) return undefined;
  const inherited = stated.ttl === undefined ? read(OFFICIAL_TTL, controller) : undefined;
  const ttl = read(OFFICIAL_TTL, handler) ?? inherited;
  if (ttl == null) return undefined;
  return async (context) => {
    const value: unknown = typeof ttl === 'function' ? await ttl.call(undefined, context) : ttl;
    return value == null ? undefined : toMilliseconds(value, 'The TTL from @CacheTTL') || Infinity;
  };
}

/** That package caches a gateway's or a microservice's handler that has a `@CacheKey`. */
export function warnOfOfficialKey(context: ExecutionContext): void {
  const handler = context.getHandler();
  if (seen.has(handler)) return;
  seen.add(handler);
  if (officialKey(handler) === undefined) return;
  logger.warn(
    `${context.getClass().name}.${handler.name} is not cached: it has @CacheKey, but is not an ` +
      'HTTP route. Use @Cached instead.',
  );
}
