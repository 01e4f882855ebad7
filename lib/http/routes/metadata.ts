import { type ExecutionContext, RequestMethod, type Type } from '@nestjs/common';
import {
  METHOD_METADATA,
  REDIRECT_METADATA,
  RENDER_METADATA,
  RESPONSE_PASSTHROUGH_METADATA,
  ROUTE_ARGS_METADATA,
  SSE_METADATA,
} from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { toMilliseconds } from '../../time/duration.js';
import type { StatedRoute } from '../route-options.js';

export type Controller = Type<unknown>;
export type Handler = ReturnType<ExecutionContext['getHandler']>;

/** Holds the options of `@CacheResponse`, or `false` for `@NoCache`. */
export const ROUTE_OPTIONS = Symbol.for('nestjs-cached.route');

/** Where `@CacheKey` and `@CacheTTL` of @nestjs/cache-manager file their arguments. */
const OFFICIAL_KEY = 'cache_module:cache_key';
const OFFICIAL_TTL = 'cache_module:cache_ttl';

type Key = string | undefined | null;

/** A handler's options over its controller's, or `undefined` under `@NoCache`. */
export function statedFor(controller: Controller, handler: Handler): StatedRoute | undefined {
  const [outer, own] = [controller, handler].map(
    (target) => read(ROUTE_OPTIONS, target) as StatedRoute | false | undefined,
  );
  if ((own ?? outer) === false) return undefined;
  const { perUser, sameForAllUsers } = (own && (own.perUser ?? own.sameForAllUsers) !== undefined
    ? own
    : outer) || { perUser: undefined, sameForAllUsers: undefined };
  const stated = { ...(outer || {}), ...(own || {}), perUser, sameForAllUsers };
  // A handler's `@CacheTTL` is nearer than its controller's `@CacheResponse`.
  if (read(OFFICIAL_TTL, handler) != null && !(own && 'ttl' in own)) delete stated.ttl;
  return stated;
}

export function hasOwnOptions(handler: Handler): boolean {
  return Boolean(read(ROUTE_OPTIONS, handler));
}

export function officialKey(
  handler: Handler,
): ((context: ExecutionContext) => Key | Promise<Key>) | undefined {
  const key = read(OFFICIAL_KEY, handler) as Key | (() => Key);
  return typeof key === 'function' ? key : key ? () => key : undefined;
}

/** Resolves to milliseconds, or to `undefined` for the module's TTL. */
export function officialTtl(
  controller: Controller,
  handler: Handler,
  where: string,
): ((context: ExecutionContext) => Promise<number | undefined>) | undefined {
  const ttl = read(OFFICIAL_TTL, handler) ?? read(OFFICIAL_TTL, controller);
  if (ttl == null) return undefined;
  return async (context) => {
    const value: unknown = typeof ttl === 'function' ? await ttl.call(undefined, context) : ttl;
    return value == null ? undefined : toMilliseconds(value, `@CacheTTL on ${where}`) || Infinity;
  };
}

export function servesGet(handler: Handler): boolean {
  const method = read(METHOD_METADATA, handler);
  return method === RequestMethod.GET || method === RequestMethod.ALL;
}

export function renders(handler: Handler): boolean {
  return Boolean(read(RENDER_METADATA, handler));
}

/** Whether Nest leaves the response to the handler. */
export function answersItself(controller: Controller, method: string): boolean {
  const parameters = Reflect.getMetadata(ROUTE_ARGS_METADATA, controller, method) as
    object | undefined;
  const types = Object.keys(parameters ?? {}).map((key) => key.split(':')[0]);
  return (
    [RouteParamtypes.RESPONSE, RouteParamtypes.NEXT].some((type) => types.includes(String(type))) &&
    !Reflect.getMetadata(RESPONSE_PASSTHROUGH_METADATA, controller, method)
  );
}

/** The decorator, if there is one, under which a handler's result is not the body. */
export function bodilessUnder(handler: Handler): string | undefined {
  if (read(SSE_METADATA, handler)) return '@Sse()';
  return read(REDIRECT_METADATA, handler) ? '@Redirect()' : undefined;
}

/** A controller's methods by name, with those that it inherits. */
export function handlersOf(controller: Controller): Map<string, Handler> {
  const handlers = new Map<string, Handler>();
  let link = controller.prototype as object | null;
  for (; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(link))) {
      if (typeof value === 'function' && !handlers.has(name)) handlers.set(name, value as Handler);
    }
  }
  return handlers;
}

function read(key: string | symbol, target: object): unknown {
  return Reflect.getMetadata(key, target);
}
