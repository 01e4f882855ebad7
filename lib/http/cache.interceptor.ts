import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
} from '@nestjs/common';
import { HttpAdapterHost, Reflector } from '@nestjs/core';
import { defer, finalize, type Observable } from 'rxjs';
import { APPLICATION, isApplication } from '../module/binding/applications.js';
import { logger } from '../module/open-engine.js';
import { Exchange } from './exchange.js';
import { type HttpRequest, urlOf } from './requests/request.js';
import { INTERCEPTOR, type Tracked } from './routes/chain.js';
import { officialKey, warnOfOfficialKey } from './routes/official.js';
import { Site } from './routes/site.js';
import { invalidating } from './writes.js';

const WRITES = new Set(['POST', 'PUT', 'PATCH', 'DELETE']);

/** The requests that one of our interceptors is handling, which any further one lets through. */
const handled = new WeakSet<ExecutionContext>();

/**
 * Caches GET responses, and has a successful write invalidate its own path. It is safe for a whole
 * application: a request with credentials bypasses it, unless `@CacheResponse` says how to cache it.
 */
@Injectable()
export class CacheInterceptor implements NestInterceptor {
  /** Tells our interceptors from others, and a subclass's methods from ours, in either build. */
  get [INTERCEPTOR](): object {
    return CacheInterceptor.prototype;
  }

  /** For subclasses, as in @nestjs/cache-manager. Nest sets them, so `new` leaves them unset. */
  @Optional() @Inject(HttpAdapterHost) protected readonly httpAdapterHost!: HttpAdapterHost;
  @Optional() @Inject(Reflector) protected readonly reflector!: Reflector;

  @Optional() @Inject(APPLICATION) private readonly cacheApplication: unknown;
  private hasWarnedOfModule = false;

  intercept(
    context: ExecutionContext,
    next: CallHandler,
  ): Observable<unknown> | Promise<Observable<unknown>> {
    if (context.getType() !== 'http') warnOfOfficialKey(context);
    if (context.getType() !== 'http' || handled.has(context)) return next.handle();
    const site = this.siteFor(context);
    const reply = site?.replyTo(context);
    if (site === undefined || reply === undefined) return next.handle();

    const route = site.route(context);
    const place = route.placeOf(this as unknown as Tracked);
    if (place.yields) return next.handle();

    const run = (): Observable<unknown> =>
      defer(() => (handled.add(context), next.handle())).pipe(
        finalize(() => handled.delete(context)),
      );
    const { method } = context.getArgByIndex<HttpRequest>(0);
    if (WRITES.has(method)) return invalidating(site, route, context, reply, run());
    if (route.caching === undefined || (method !== 'GET' && method !== 'HEAD'))
      return next.handle();
    return new Exchange(site, route.caching, place, context, reply, run).respond();
  }

  /**
   * Override it, as in @nestjs/cache-manager, to return what stands for the path and the query in
   * the key, or nothing to bypass the cache. The rules for credentials still hold.
   */
  protected trackBy(
    context: ExecutionContext,
  ): Promise<string | undefined | null> | string | undefined | null {
    const key = officialKey(context.getHandler());
    return key ? key(context) : urlOf(context.getArgByIndex<HttpRequest>(0));
  }

  /** Override it to keep requests out of the cache. Only GET and HEAD are ever cached. */
  protected isRequestCacheable(context: ExecutionContext): boolean {
    return !WRITES.has(context.getArgByIndex<HttpRequest>(0).method);
  }

  private siteFor(context: ExecutionContext): Site | undefined {
    if (isApplication(this.cacheApplication)) return Site.of(this.cacheApplication);
    const isInjected = (this.reflector as Reflector | undefined) !== undefined;
    const site = isInjected ? undefined : Site.serving(context, this);
    if (site === undefined && !this.hasWarnedOfModule) {
      this.hasWarnedOfModule = true;
      logger.warn(
        `${this.constructor.name} caches nothing, since its application has no CacheModule. ` +
          "Import CacheModule.forRoot() from 'nestjs-cached' in the root module.",
      );
    }
    return site;
  }
}
