import type { IncomingHttpHeaders } from 'node:http';
import type { CacheDefaults, CacheOptions, Tags } from '../core/options/cache-options.js';
import { CACHE_CHECKS } from '../core/options/resolved-options.js';
import { checkOptionsWithTtl } from '../core/options/short-ttl.js';
import { headerNames } from '../module/http-options.js';
import type { Duration } from '../time/duration.js';
import { type Checked, flag, noPromise, rule } from '../util/check-options.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- Pipes, guards and inner interceptors decide
   these types, so only `any` lets a function in the options use them without a cast. */

/** What requests have on every adapter. A function may declare the adapter's own type instead. */
export interface RouteRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly params: Record<string, string>;
  readonly query: Record<string, any>;
  readonly user?: any;
}

/** The options of a route. `result` is what the handler and the interceptors inside returned. */
export interface CacheResponseOptions<Request = RouteRequest, Result = any>
  extends
    Omit<CacheDefaults, 'ttl' | 'sizeOf' | 'isolation'>,
    Pick<CacheOptions, 'version' | 'store' | 'partition'> {
  /**
   * How long a response is fresh. `Infinity` never expires; `0` only shares a load. Default: the
   * module's `ttl`, or the response's own `max-age` or `Expires` if that is shorter.
   *
   * @example ttl: '10m'
   */
  ttl?: Duration | ((result: Result, request: Request) => Duration);
  /**
   * Whether this request uses the cache at all. Default: always.
   *
   * @example when: (request) => !request.query.preview
   */
  when?: (request: Request) => boolean;
  /**
   * Whether to leave this response out. Default: never.
   *
   * @example unless: (rows) => rows.length === 0
   */
  unless?: (result: Result, request: Request) => boolean;
  /**
   * Invalidating one of these drops the response. Default: none.
   *
   * @example tags: (request) => `user:${request.params.id}`
   */
  tags?: Tags | ((request: Request) => Tags);
  /**
   * Tags that only the result can tell. Default: none.
   *
   * @example resultTags: (user) => `team:${user.teamId}`
   */
  resultTags?: (result: Result, request: Request) => Tags;
  /**
   * Returns what stands for the path and the query in the key. Default: both of them.
   *
   * @example key: (request) => request.params.id
   */
  key?: (request: Request) => unknown;
  /**
   * Request headers that the response depends on. They are sent as `Vary` too. Default: none.
   *
   * @example vary: 'User-Agent'
   */
  vary?: string | readonly string[];
  /**
   * Returns the user's id. Each user then has responses of their own, marked `private`. Default: a
   * request with credentials bypasses the cache.
   *
   * @example perUser: (request) => (request.user ? request.user.id : 'guest')
   */
  perUser?: (request: Request) => string | number | bigint | null | undefined;
  /**
   * All who get past the guards share one response, whatever their credentials. Default: `false`.
   *
   * @example sameForAllUsers: true
   */
  sameForAllUsers?: boolean;
  /**
   * The `Cache-Control` header for browsers and CDNs, as in `'max-age=60'`. Default: none.
   *
   * @example cacheControl: 'public, max-age=60'
   */
  cacheControl?: string;
}

const { name: _name, sizeOf: _sizeOf, isolation: _isolation, ...COMMON_CHECKS } = CACHE_CHECKS;

const CHECKS = {
  ...COMMON_CHECKS,
  key: noPromise,
  vary: headerNames,
  perUser: noPromise,
  sameForAllUsers: flag,
  cacheControl: rule<string>(
    'the value of a Cache-Control header, such as "max-age=60"',
    (value) => typeof value === 'string' && /^[a-z][ -~]*$/i.test(value),
  ),
};

/** The options of `@CacheResponse` as the user wrote them, checked. */
export type RouteOptions = Checked<typeof CHECKS>;

export function checkRouteOptions(options: unknown, where: string): RouteOptions {
  const stated = checkOptionsWithTtl(options, CHECKS, where);
  if (stated.perUser && stated.sameForAllUsers) {
    throw new TypeError(`${where}: "perUser" and "sameForAllUsers" exclude each other. Keep one.`);
  }
  return stated;
}
