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
import type { StatedRoute } from '../route-options.js';

export type Controller = Type<unknown>;
export type Handler = ReturnType<ExecutionContext['getHandler']>;

/** Holds the options of `@CacheResponse`, or `false` for `@NoCache`. */
export const ROUTE_OPTIONS = Symbol.for('nestjs-cached.route');

/** A handler's options over its controller's, or `undefined` under `@NoCache`. */
export function statedFor(controller: Controller, handler: Handler): StatedRoute | undefined {
  const [outer, own] = [controller, handler].map(
    (target) => read(ROUTE_OPTIONS, target) as StatedRoute | false | undefined,
  );
  if ((own ?? outer) === false) return undefined;
  if (!own || !outer) return own || outer || {};
  // The two exclude each other, so a handler that states either replaces both.
  const { perUser, sameForAllUsers } =
    (own.perUser ?? own.sameForAllUsers) === undefined ? outer : own;
  return { ...outer, ...own, perUser, sameForAllUsers };
}

export function ownOptions(handler: Handler): StatedRoute | undefined {
  return (read(ROUTE_OPTIONS, handler) as StatedRoute | false | undefined) || undefined;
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

export function read(key: string | symbol, target: object): unknown {
  return Reflect.getMetadata(key, target);
}
