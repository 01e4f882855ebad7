import type { ExecutionContext } from '@nestjs/common';
import { after, attempt, isThenable } from '../../core/awaitable.js';
import { wrong } from '../../core/options/check.js';
import type { Awaitable } from '../../core/store.js';
import { keyOf, type Unkeyable } from '../../keys/key-of.js';
import type { Key } from '../../keys/key.js';
import type { Caching } from '../routes/caching.js';
import type { Place } from '../routes/chain.js';
import type { Site } from '../routes/site.js';
import { hostOf, resourceOf, versionOf } from './identity.js';
import { credentialOf, hasBody, hasUser, type HttpRequest, refusalOf } from './request.js';

/** Which response a request asks for. */
export interface Address {
  /** The path and the query, or a list of what the user has put in their place. */
  readonly resource: string | [unknown];
  readonly host: string;
  readonly version: unknown;
  readonly user: unknown;
  /** A digest of the request headers that count. */
  readonly headers: string;
  /** Nothing says whose it is, so it must not turn out to be a user's. */
  readonly isAnonymous: boolean;
  /** The key from `@CacheKey` or `trackBy`, which is a tag too, so that it can be invalidated. */
  readonly label: string | undefined;
}

/** Why a request bypasses the cache, as `Cache-Status` tells it. It has been counted. */
export type Bypass = string;

const AMBIGUOUS_ID =
  '"perUser" gives one id to requests with a user and to requests without, so users would share ' +
  "a response. Check the name of the user's id, and keep the guests' id for guests alone, as in " +
  "(request) => (request.user ? request.user.id : 'guest').";

export function addressOf(
  site: Site,
  caching: Caching,
  place: Place,
  context: ExecutionContext,
): Awaitable<Address | Bypass> {
  const { cache, stated, settings } = caching;
  const request = context.getArgByIndex<HttpRequest>(0);
  const bypass = (reason: 'request' | 'when' | 'credentials', why?: string): Bypass => {
    cache.meter.bypassed(reason, why);
    return reason;
  };

  const find = (): Awaitable<Address | Bypass> => {
    if (cache.addressing.skips(caching.rules.value, undefined, [request])) return 'skipped';
    if (place.custom?.isRequestCacheable(context) === false) return bypass('when');
    if (hasBody(request)) return bypass('request');
    if (settings.honorNoCache && refusalOf(request) === 'no-store') return bypass('request');

    const id = userOf(caching, request);
    const isAnonymous = id === undefined && !stated.sameForAllUsers;
    const credential = isAnonymous && credentialOf(request, settings.credentialHeaders);
    if (credential) return bypass('credentials', credentialWarning(caching, credential));
    if (isAnonymous && caching.setsCookieLate) {
      cache.meter.bypassed('response');
      return 'set-cookie';
    }
    const isUser = hasUser(request);
    if (id !== undefined && caching.userIds?.isAmbiguous(id, isUser)) {
      caching.bypassed('credentials', AMBIGUOUS_ID);
      return 'credentials';
    }
    // Even before an id is known to be ambiguous, a guest must not get a user's response.
    const user = id !== undefined && !isUser && caching.userIds?.hasFallback ? ['guest', id] : id;
    const headers = caching.headerKey.of(request, isAnonymous);

    const at = (resource: Address['resource'], label?: string): Address => {
      const version = versionOf(request, site.config.getVersioning());
      return { resource, host: hostOf(request), version, user, headers, isAnonymous, label };
    };
    if (stated.key) return at([stated.key(request)]);
    if (!place.tracks && !caching.officialKey) return at(resourceOf(request));
    const tracked = place.tracks ? place.custom?.trackBy(context) : caching.officialKey?.(context);
    return after(isThenable(tracked) ? Promise.resolve(tracked) : tracked, (key) =>
      key ? at([key], typeof key === 'string' ? key : undefined) : bypass('when'),
    );
  };
  return attempt(find, (error) => {
    cache.meter.callbackFailed(error);
    return 'callback';
  });
}

/** `variant` tells the entries of one address apart. Like a URL, it holds no line break. */
export function keyAt(
  { resource, host, version, user }: Address,
  variant: string,
): Key | Unkeyable {
  const isUsual = typeof resource === 'string' && version === undefined && user === undefined;
  return keyOf(
    isUsual ? [`${resource}\n${variant}\n${host}`] : [resource, variant, host, version, user],
  );
}

export function credentialWarning({ stated }: Caching, credential: string): string {
  return stated.perUser
    ? `a request had ${credential}, but "perUser" returned no id for it.`
    : `a request had ${credential}, so its response may be meant for one user. Say "perUser" or ` +
        '"sameForAllUsers: true" in @CacheResponse, or mark the route with @NoCache().';
}

function userOf({ stated }: Caching, request: HttpRequest): string | number | bigint | undefined {
  const id = stated.perUser?.(request);
  if (id === undefined || id === null || id === '' || Number.isNaN(id)) return undefined;
  if (typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint') return id;
  throw wrong('The result of "perUser"', 'a string or a number', id);
}
