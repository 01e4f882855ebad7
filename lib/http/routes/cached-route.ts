import type { VersioningOptions } from '@nestjs/common';
import type { Cache } from '../../core/cache.js';
import type { Target } from '../../core/call.js';
import { versioned } from '../../core/engine.js';
import type { BypassReason } from '../../core/observing/events.js';
import type { Reporter } from '../../core/observing/reporter.js';
import { type ResolvedOptions, withDefaults } from '../../core/options/resolved-options.js';
import type { CacheHost } from '../../module/binding/cache-host.js';
import type { HttpSettings } from '../../module/http-options.js';
import { HeaderKey } from '../requests/header-key.js';
import type { HttpRequest } from '../requests/request.js';
import { UserIds } from '../requests/user-ids.js';
import { Variants } from '../requests/variants.js';
import type { RouteOptions } from '../route-options.js';
import { compatKey, compatTtl } from './cache-manager-compat.js';
import {
  type Controller,
  type Handler,
  type HandlerParameters,
  parametersOf,
  renders,
} from './metadata.js';
import { type RouteDefinition, SplittingHeaders } from './splitting-headers.js';

/** How the application reads URLs and sends results. */
export interface Routing {
  /** Whether it overrides its adapter's `reply`, which may then do anything with a value. */
  readonly overridesReply: boolean;
  readonly versioning: VersioningOptions | undefined;
  /** The tags by which a write to the request's path invalidates its response. */
  pathTags(request: HttpRequest): readonly string[];
}

export interface RouteHandler {
  readonly controller: Controller;
  readonly handler: Handler;
  readonly method: string;
  /** `Controller.method`, for names and messages. */
  readonly where: string;
}

/** What one run of a handler gave. The functions in a route's options have it as `this`. */
export interface HandlerResult {
  /** What the handler returned. */
  readonly result: unknown;
  readonly isTooLarge: boolean;
  /** From `@CacheTTL` or the response's `max-age`, where one of them decides. */
  readonly ttl: number | undefined;
}

/** One route's cache and options, and what has been learned about the route from its requests. */
export class CachedRoute {
  readonly cache: Cache;
  readonly reporter: Reporter;
  readonly http: HttpSettings;
  /** Stored bytes are shared, since nobody can change them. A stored value is copied for each request. */
  readonly options: { readonly bytes: ResolvedOptions; readonly value: ResolvedOptions };
  /** The module's TTL, unless the route has its own. A response's headers can shorten it. */
  readonly defaultTtl: number | undefined;
  readonly parameters: HandlerParameters;
  readonly renders: boolean;
  readonly compatKey: ReturnType<typeof compatKey>;
  readonly compatTtl: ReturnType<typeof compatTtl>;

  readonly headerKey: HeaderKey;
  readonly variants: Variants;
  readonly splittingHeaders: SplittingHeaders;
  readonly userIds: UserIds | undefined;
  /** Whether an anonymous response has got a cookie after its handler had returned. */
  setsCookieLate = false;

  constructor(
    { engine, http }: Pick<CacheHost, 'engine' | 'http'>,
    readonly routing: Routing,
    { controller, handler, method, where }: RouteHandler,
    readonly stated: RouteOptions,
  ) {
    const { defaults } = engine.settings;
    const merged = withDefaults(stated, defaults);
    const options = withHandlerResult(merged);
    this.http = http;
    this.options = { bytes: { ...options, isolation: 'reference' }, value: options };
    this.defaultTtl = 'ttl' in stated ? undefined : (merged.ttl as number);
    this.parameters = parametersOf(controller, method);
    this.renders = renders(handler);
    this.compatKey = compatKey(handler);
    this.compatTtl = compatTtl(controller, handler, stated);
    if (this.compatKey) {
      engine.monitor.warnOnce(
        `${where} has @CacheKey. It is honoured, but deleting that key does not reach the route: ` +
          'pass it to invalidateTags, or say "key" and "tags" in @CacheResponse instead.',
        '@CacheKey',
      );
    }

    const name = versioned(`GET ${where}`, stated.version);
    this.headerKey = new HeaderKey(this.parameters.named, http.ignoreHeaders);
    this.variants = new Variants(http.ignoreHeaders);
    this.userIds = stated.perUser && new UserIds(stated.perUser);
    this.splittingHeaders = new SplittingHeaders(
      this.parameters.named,
      () => this.reporter.stats(undefined).hits,
      (message) => this.reporter.warnOnce(`${name} misses often: ${message}`),
    );

    const subject = `@CacheResponse on ${where}`;
    const definition: RouteDefinition = {
      name,
      type: 'route',
      // The inspector shows the definition, so it has `ttl` and `unless` as the user wrote them.
      options: { ...options, ttl: merged.ttl, unless: merged.unless },
      budget: http.budget,
      route: { controller, handler },
      splittingHeaders: this.splittingHeaders.found,
    };
    this.cache = engine.cache(definition, engine.store(stated.store, subject), stated, subject);
    this.reporter = this.cache.reporter;
  }

  /**
   * As `Reporter.bypassed`, or as `notStored` for a target whose handler has run. It logs `why` even
   * if the reason has had another cause before.
   */
  reportBypass(reason: BypassReason, why: string | undefined, loaded?: Target): void {
    const { reporter } = this;
    if (loaded) reporter.notStored(loaded, reason, why);
    else reporter.bypassed(reason, why);
    if (why !== undefined && !reporter.warnings.get(reason)?.endsWith(why)) {
      reporter.warnOnce(`${reporter.cache} is not cached: ${why}`);
    }
  }
}

/** The read path passes the stored response to `ttl`, `unless` and `resultTags`. Users get the result. */
function withHandlerResult(options: ResolvedOptions): ResolvedOptions {
  const { ttl, unless, resultTags } = options;
  return {
    ...options,
    isolation: 'copy',
    sizeOf: undefined,
    ttl(_response, request) {
      const run = this as HandlerResult;
      return run.ttl ?? (typeof ttl === 'function' ? ttl(run.result, request) : ttl);
    },
    unless(_response, request) {
      const run = this as HandlerResult;
      return run.isTooLarge || unless?.(run.result, request);
    },
    resultTags:
      resultTags &&
      function (_response, request) {
        return resultTags((this as HandlerResult).result, request);
      },
  };
}
