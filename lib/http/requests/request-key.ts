import type { ExecutionContext } from '@nestjs/common';
import type { BypassReason } from '../../core/observing/events.js';
import { keyOf, type Unkeyable } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import { after, attempt, type Awaitable, isThenable } from '../../util/awaitable.js';
import { invalidValue } from '../../util/check-options.js';
import type { RouteOptions } from '../route-options.js';
import type { CachedRoute } from '../routes/cached-route.js';
import type { ChainPosition } from '../routes/interceptor-chain.js';
import {
  credentialOf,
  credentialWarning,
  hasBody,
  hasUser,
  type HttpRequest,
  noCacheDirective,
} from './request.js';
import { hostOf, resourceOf, versionOf } from './url.js';

/** Which response a request asks for. */
export interface RequestKey {
  /** The path and the query, or a list of what the user has put in their place. */
  readonly resource: string | [unknown];
  readonly host: string;
  readonly version: unknown;
  readonly user: unknown;
  /** A digest of the request headers that count. */
  readonly headers: string;
  /** Neither `perUser` nor `sameForAllUsers` says whose it is, so it must not be a user's. */
  readonly isAnonymous: boolean;
  /** The key from `@CacheKey` or `trackBy`. It is a tag too, so that it can be invalidated. */
  readonly tag: string | undefined;
}

/** Why a request bypasses the cache, in the word that `Cache-Status` shows. It has been counted. */
export type BypassDetail = string;

const AMBIGUOUS_ID =
  '"perUser" gives one id to requests with a user and to requests without, so users would share ' +
  "a response. Check the name of the user's id, and keep the guests' id for guests alone, as in " +
  "(request) => (request.user ? request.user.id : 'guest').";

export function requestKeyOf(
  route: CachedRoute,
  position: ChainPosition,
  context: ExecutionContext,
): Awaitable<RequestKey | BypassDetail> {
  return attempt(
    () => findKey(route, position, context),
    (error) => {
      route.reporter.callbackFailed(error);
      return 'callback';
    },
  );
}

function findKey(
  route: CachedRoute,
  position: ChainPosition,
  context: ExecutionContext,
): Awaitable<RequestKey | BypassDetail> {
  const { stated, http } = route;
  const request = context.getArgByIndex<HttpRequest>(0);
  if (route.cache.resolver.shouldBypass(route.options.value, undefined, [request]))
    return 'skipped';
  if (position.custom?.isRequestCacheable(context) === false) return bypass(route, 'when');
  if (hasBody(request)) return bypass(route, 'request');
  if (http.honorNoCache && noCacheDirective(request) === 'no-store')
    return bypass(route, 'request');

  const id = userIdOf(stated, request);
  const isAnonymous = id === undefined && !stated.sameForAllUsers;
  const credential = isAnonymous && credentialOf(request, http.credentialHeaders);
  if (credential)
    return bypass(
      route,
      'credentials',
      credentialWarning(stated.perUser !== undefined, credential),
    );
  if (isAnonymous && route.setsCookieLate) {
    route.reporter.bypassed('response');
    return 'set-cookie';
  }
  const isUser = hasUser(request);
  if (id !== undefined && route.userIds?.isAmbiguous(id, isUser)) {
    route.reportBypass('credentials', AMBIGUOUS_ID);
    return 'credentials';
  }
  // Even before an id is known to be ambiguous, a guest must not get a user's response.
  const user = id !== undefined && !isUser && route.userIds?.hasFallback ? ['guest', id] : id;
  const headers = route.headerKey.of(request, isAnonymous);

  const keyWith = (resource: RequestKey['resource'], tag?: string): RequestKey => {
    const version = versionOf(request, route.routing.versioning);
    return { resource, host: hostOf(request), version, user, headers, isAnonymous, tag };
  };
  if (stated.key) return keyWith([stated.key(request)]);
  if (!position.overridesTrackBy && !route.compatKey) return keyWith(resourceOf(request));
  const tracked = position.overridesTrackBy
    ? position.custom?.trackBy(context)
    : route.compatKey?.(context);
  return after(isThenable(tracked) ? Promise.resolve(tracked) : tracked, (key) =>
    key ? keyWith([key], typeof key === 'string' ? key : undefined) : bypass(route, 'when'),
  );
}

/** The key in the cache. `variant` tells one URL's entries apart, and must hold no line break. */
export function cacheKeyOf(
  { resource, host, version, user }: RequestKey,
  variant: string,
): Key | Unkeyable {
  const isUsual = typeof resource === 'string' && version === undefined && user === undefined;
  return keyOf(
    isUsual ? [`${resource}\n${variant}\n${host}`] : [resource, variant, host, version, user],
  );
}

function bypass({ reporter }: CachedRoute, reason: BypassReason, why?: string): BypassDetail {
  reporter.bypassed(reason, why);
  return reason;
}

function userIdOf(
  { perUser }: RouteOptions,
  request: HttpRequest,
): string | number | bigint | undefined {
  const id = perUser?.(request);
  if (id === undefined || id === null || id === '' || Number.isNaN(id)) return undefined;
  if (typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint') return id;
  throw invalidValue('The result of "perUser"', 'a string or a number', id);
}
