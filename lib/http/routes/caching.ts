import type { Cache } from '../../core/cache.js';
import type { HttpSettings } from '../../core/engine.js';
import type { BypassReason } from '../../core/observing/events.js';
import { type Rules, withDefaults } from '../../core/options/rules.js';
import { type Home, versioned } from '../../module/binding/home.js';
import { HTTP_DEFAULTS } from '../../module/http-options.js';
import { HeaderKey } from '../requests/header-key.js';
import { UserIds } from '../requests/user-ids.js';
import { Variants } from '../requests/variants.js';
import type { StatedRoute } from '../route-options.js';
import { type Controller, type Handler, renders } from './metadata.js';
import { officialKey, officialTtl } from './official.js';
import type { Parameters } from './parameters.js';
import { type RouteDefinition, SplittingHeaders } from './splitting-headers.js';

/** What the functions in a route's rules have as `this`. The read path sees only the response. */
export interface Loaded {
  /** What the handler returned. */
  readonly result: unknown;
  readonly isTooLarge: boolean;
  /** From `@CacheTTL` or the response's `max-age`, where one of them decides. */
  readonly ttl: number | undefined;
}

/** How one route's responses are cached. */
export class Caching {
  readonly cache: Cache;
  readonly settings: HttpSettings;
  /** Stored bytes are shared, since nobody sees them. A stored value is copied for each request. */
  readonly rules: { readonly bytes: Rules; readonly value: Rules };
  readonly defaultTtl: number;
  readonly headerKey: HeaderKey;
  readonly variants: Variants;
  readonly splittingHeaders: SplittingHeaders;
  readonly userIds: UserIds | undefined;
  /** Whether a response that was neither a user's nor the same for all has got a cookie late. */
  setsCookieLate = false;
  readonly renders: boolean;
  readonly officialKey: ReturnType<typeof officialKey>;
  readonly officialTtl: ReturnType<typeof officialTtl>;

  constructor(
    home: Home,
    controller: Controller,
    handler: Handler,
    where: string,
    readonly stated: StatedRoute,
    readonly parameters: Parameters,
  ) {
    const { defaults, http = HTTP_DEFAULTS } = home.engine.settings;
    const merged = withDefaults(stated, defaults);
    const rules = overResponses(merged);
    this.settings = http;
    this.rules = { bytes: { ...rules, isolation: 'reference' }, value: rules };
    this.defaultTtl = withDefaults({}, defaults).ttl as number;
    this.headerKey = new HeaderKey(parameters.named, http.ignoreHeaders);
    this.variants = new Variants(http.ignoreHeaders);
    this.userIds = stated.perUser && new UserIds(stated.perUser);
    this.renders = renders(handler);
    this.officialKey = officialKey(handler);
    this.officialTtl = officialTtl(controller, handler, stated);
    if (this.officialKey) {
      home.engine.monitor.warnOnce(
        `${where} has @CacheKey. It is honoured, but deleting that key does not reach the route: ` +
          'pass it to invalidateTags, or say "key" and "tags" in @CacheResponse instead.',
        '@CacheKey',
      );
    }

    const subject = `@CacheResponse on ${where}`;
    const name = versioned(`GET ${where}`, stated.version);
    this.splittingHeaders = new SplittingHeaders(
      parameters.named,
      () => this.cache.meter.stats(undefined).hits,
      (message) => home.engine.monitor.warnOnce(`${name} misses often: ${message}`),
    );
    const budget = http.maxBytes < Infinity ? { name: 'routes', bytes: http.maxBytes } : undefined;
    const store = home.engine.store(stated.store, subject);
    // The definition is what an inspector shows, so it has the options as they were written.
    const definition: RouteDefinition = {
      name,
      type: 'route',
      rules: { ...rules, ttl: merged.ttl, unless: merged.unless },
      budget,
      splittingHeaders: this.splittingHeaders.found,
    };
    this.cache = home.cache(definition, store, stated, subject);
  }

  /** Counts a bypass, and logs its cause once, even if the reason has had another cause before. */
  bypassed(reason: BypassReason, why: string): void {
    const { meter, engine } = this.cache;
    meter.bypassed(reason, why);
    if (!meter.warnings.get(reason)?.endsWith(why))
      engine.monitor.warnOnce(`${meter.cache} is not cached: ${why}`);
  }
}

/** Has the user's functions see the handler's result, where the read path passes the response. */
function overResponses(rules: Rules): Rules {
  const { ttl, unless, resultTags } = rules;
  return {
    ...rules,
    isolation: 'copy',
    sizeOf: undefined,
    ttl(_response, request) {
      const loaded = this as Loaded;
      return loaded.ttl ?? (typeof ttl === 'function' ? ttl(loaded.result, request) : ttl);
    },
    unless(_response, request) {
      const loaded = this as Loaded;
      return loaded.isTooLarge || unless?.(loaded.result, request);
    },
    resultTags:
      resultTags &&
      function (_response, request) {
        return resultTags((this as Loaded).result, request);
      },
  };
}
