import type { CacheSpec } from '../core/store.js';
import { checkOptions, flag, invalidValue, limit, strings } from '../util/check-options.js';

/** What holds for all routes that `CacheInterceptor` covers. */
export interface HttpOptions {
  /**
   * A request with one of these headers may belong to a user, so it bypasses the cache unless its
   * route says `perUser` or `sameForAllUsers`. Default: `['Authorization', 'Cookie', 'X-API-Key']`.
   * A header that is not on this list is part of the key, as any unknown header is.
   *
   * @example credentialHeaders: ['Authorization', 'Cookie', 'X-API-Key', 'X-Session']
   */
  credentialHeaders?: readonly string[];
  /**
   * Request headers that no response depends on. Every other header is part of a route's key, unless
   * it is one that browsers, proxies and tracers are known to add. Default: none.
   *
   * @example ignoreHeaders: ['X-Client-Build']
   */
  ignoreHeaders?: readonly string[];
  /**
   * The most bytes that the responses of all routes take in one store. In memory it takes the place
   * of the default budget. Default: 64 MiB, within that budget.
   *
   * @example maxBytes: 256 * 2 ** 20 // 256 MiB
   */
  maxBytes?: number;
  /**
   * A larger body is served, but not stored. Default: 1 MiB.
   *
   * @example maxBodyBytes: 4 * 2 ** 20 // 4 MiB
   */
  maxBodyBytes?: number;
  /**
   * Has a request with `Cache-Control: no-cache` or `no-store` run the handler. Any client can then
   * reach the database at will. Default: `false`.
   *
   * @example honorNoCache: true
   */
  honorNoCache?: boolean;
  /**
   * Hooks into `compression` or `@fastify/compress`, so that hits reuse the bytes that it has made.
   * With `false` the compressor is left alone, and compresses every hit. Default: `true`.
   *
   * @example reuseCompressed: false
   */
  reuseCompressed?: boolean;
}

/** `HttpOptions`, checked and with the defaults filled in. Header names are in lower case. */
export interface HttpSettings extends Readonly<Required<Omit<HttpOptions, 'maxBytes'>>> {
  /** What `maxBytes` asks of each store. */
  readonly budget: CacheSpec['budget'];
}

export const HTTP_DEFAULTS: HttpSettings = {
  credentialHeaders: ['authorization', 'cookie', 'x-api-key'],
  ignoreHeaders: [],
  budget: { name: 'routes', bytes: 64 * 2 ** 20 },
  maxBodyBytes: 2 ** 20,
  honorNoCache: false,
  reuseCompressed: true,
};

const CHECKS = {
  credentialHeaders: headerNames,
  ignoreHeaders: headerNames,
  maxBytes: limit,
  maxBodyBytes: limit,
  honorNoCache: flag,
  reuseCompressed: flag,
};

export function httpSettings(value: unknown, subject: string): HttpSettings {
  const { maxBytes, ...stated } = checkOptions(value, CHECKS, subject);
  const settings = { ...HTTP_DEFAULTS, ...stated };
  if (maxBytes === undefined) return settings;
  // With no limit of their own, routes in memory still have the default budget.
  const budget =
    maxBytes < Infinity ? { name: 'routes', bytes: maxBytes, isWritten: true } : undefined;
  return { ...settings, budget };
}

/** In lower case, as Node files a request's headers. */
export function headerNames(value: unknown, subject: string): readonly string[] {
  return strings(value, subject).map((name) => {
    if (name !== '*' && /^[\w!#$%&'*+.^`|~-]+$/.test(name)) return name.toLowerCase();
    throw invalidValue(subject, 'a header name or a list of them', name);
  });
}
