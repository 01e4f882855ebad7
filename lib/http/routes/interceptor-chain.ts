import { types } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import { INTERCEPTORS_METADATA } from '@nestjs/common/constants.js';
import type { ApplicationConfig } from '@nestjs/core';
import { prototypeOf } from '../../values/prototypes.js';
import type { Controller, Handler } from './metadata.js';

/** Under this key, an interceptor of ours has the prototype of `CacheInterceptor`. */
export const INTERCEPTOR = Symbol.for('nestjs-cached.interceptor');

/** One of our interceptors, with the methods that a subclass may override. */
export interface OwnInterceptor {
  readonly [INTERCEPTOR]: OwnInterceptor;
  readonly intercept: unknown;
  readonly trackBy: (context: ExecutionContext) => unknown;
  readonly isRequestCacheable: (context: ExecutionContext) => boolean;
}

/** Where one of our interceptors stands among those of a route. */
export interface ChainPosition {
  /** A subclass further in has rules of its own, so this one leaves the caching to it. */
  readonly leavesItToInner: boolean;
  /** Nothing outside it can see the value that it returns. */
  readonly isOutermost: boolean;
  /** The interceptor, if it overrides `trackBy` or `isRequestCacheable`. */
  readonly custom: OwnInterceptor | undefined;
  /** Whether it overrides `trackBy`. */
  readonly overridesTrackBy: boolean;
}

/** The interceptors of a route, outermost first: an instance or, for a class, its prototype. */
function interceptorsOf(
  config: ApplicationConfig,
  controller: Controller,
  handler: Handler,
): object[] {
  const declared = [controller, handler].flatMap(
    (target) => (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as object[],
  );
  const scoped = config
    .getGlobalRequestInterceptors()
    .map(({ metatype, inject }) => (inject ? {} : (metatype ?? {})));
  return [...config.getGlobalInterceptors(), ...scoped, ...declared].map((link) =>
    typeof link === 'function' ? ((link.prototype ?? {}) as object) : link,
  );
}

export function findPosition(
  interceptor: OwnInterceptor,
  config: ApplicationConfig,
  controller: Controller,
  handler: Handler,
): ChainPosition {
  const chain = interceptorsOf(config, controller, handler);
  const prototype = prototypeOf(interceptor);
  let index = chain.findIndex((link) => link === interceptor || link === prototype);
  // Nest's `instrument` option lists a proxy, and may call the object behind it.
  if (index < 0)
    index = chain.findIndex((link) => types.isProxy(link) && prototypeOf(link) === prototype);
  const isOther = (link: object): boolean => link.constructor !== interceptor.constructor;
  return {
    leavesItToInner:
      index >= 0 && chain.slice(index + 1).some((link) => isOther(link) && hasOwnRules(link)),
    isOutermost: index >= 0 && [...chain.slice(0, index), interceptor].every(leavesValuesAlone),
    custom: isCustom(interceptor) ? interceptor : undefined,
    overridesTrackBy: overrides(interceptor, 'trackBy'),
  };
}

function hasOwnRules(link: object): boolean {
  return isOurs(link) && (isCustom(link) || overrides(link, 'intercept'));
}

function isCustom(link: object): boolean {
  return isOurs(link) && (overrides(link, 'trackBy') || overrides(link, 'isRequestCacheable'));
}

function leavesValuesAlone(link: object): boolean {
  return isOurs(link) && !overrides(link, 'intercept');
}

function isOurs(link: object): link is OwnInterceptor {
  return INTERCEPTOR in link;
}

/** It does not read the method from the instance, since a tracing proxy would return a wrapper. */
function overrides(interceptor: OwnInterceptor, method: keyof OwnInterceptor): boolean {
  const holder = Object.hasOwn(interceptor, method)
    ? interceptor
    : (prototypeOf(interceptor) as OwnInterceptor);
  return holder[method] !== interceptor[INTERCEPTOR][method];
}
