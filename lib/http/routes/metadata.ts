import { type ExecutionContext, RequestMethod, type Type } from '@nestjs/common';
import {
  CUSTOM_ROUTE_ARGS_METADATA,
  METHOD_METADATA,
  REDIRECT_METADATA,
  RENDER_METADATA,
  RESPONSE_PASSTHROUGH_METADATA,
  ROUTE_ARGS_METADATA,
  SSE_METADATA,
} from '@nestjs/common/constants.js';
import { RouteParamtypes } from '@nestjs/common/enums/route-paramtypes.enum.js';
import { CLIENT_IP } from '../requests/variants.js';
import type { RouteOptions } from '../route-options.js';

export type Controller = Type<unknown>;
export type Handler = ReturnType<ExecutionContext['getHandler']>;

/** Holds the options of `@CacheResponse`, or `false` for `@NoCache`. */
export const ROUTE_OPTIONS = Symbol.for('nestjs-cached.route');

/** A handler's options over its controller's, or `undefined` under `@NoCache`. */
export function routeOptionsFor(
  controller: Controller,
  handler: Handler,
): RouteOptions | undefined {
  const [outer, own] = [controller, handler].map(
    (target) => readMetadata(ROUTE_OPTIONS, target) as RouteOptions | false | undefined,
  );
  if ((own ?? outer) === false) return undefined;
  if (!own || !outer) return own || outer || {};
  // The two exclude each other, so a handler that states either replaces both.
  const { perUser, sameForAllUsers } =
    (own.perUser ?? own.sameForAllUsers) === undefined ? outer : own;
  return { ...outer, ...own, perUser, sameForAllUsers };
}

export function ownOptions(handler: Handler): RouteOptions | undefined {
  return (readMetadata(ROUTE_OPTIONS, handler) as RouteOptions | false | undefined) || undefined;
}

export function servesGet(handler: Handler): boolean {
  const method = readMetadata(METHOD_METADATA, handler);
  return method === RequestMethod.GET || method === RequestMethod.ALL;
}

export function renders(handler: Handler): boolean {
  return Boolean(readMetadata(RENDER_METADATA, handler));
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

/**
 * The name of the decorator, such as `@Sse()`, that makes a handler's result something else than a
 * body.
 */
export function nonBodyDecorator(handler: Handler): string | undefined {
  if (readMetadata(SSE_METADATA, handler)) return '@Sse()';
  return readMetadata(REDIRECT_METADATA, handler) ? '@Redirect()' : undefined;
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

export function readMetadata(key: string | symbol, target: object): unknown {
  return Reflect.getMetadata(key, target);
}

/** What a handler's parameters take from a request, beside its URL. */
export interface HandlerParameters {
  /** The headers that they name, and `CLIENT_IP` for `@Ip()`. */
  readonly named: readonly string[];
  /** Whether one of them may read any header, as `@Req()` and a custom decorator may. */
  readonly seeRequest: boolean;
}

export function parametersOf(controller: Controller, method: string): HandlerParameters {
  const declared = (Reflect.getMetadata(ROUTE_ARGS_METADATA, controller, method) ?? {}) as Record<
    string,
    { data?: unknown }
  >;
  const named = new Set<string>();
  let seeRequest = false;
  for (const [key, { data }] of Object.entries(declared)) {
    // By name, since Nest 10 and 11 have no decorators for cookies.
    const type = RouteParamtypes[Number(key.split(':')[0])];
    if (type === 'HEADERS' && typeof data === 'string' && data) named.add(data.toLowerCase());
    else if (type === 'IP') named.add(CLIENT_IP);
    else if (type === 'COOKIES' || type === 'SIGNED_COOKIES') named.add('cookie');
    else if (type === 'HEADERS' || type === 'REQUEST' || key.includes(CUSTOM_ROUTE_ARGS_METADATA))
      seeRequest = true;
  }
  return { named: [...named].sort(), seeRequest };
}
