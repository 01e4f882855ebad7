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
import { APPLICATION, isApplication } from '../module/binding/host-registry.js';
import { logger } from '../module/open-engine.js';
import { CachedRequest } from './cached-request.js';
import { invalidateOnSuccess } from './invalidate-on-write.js';
import { type HttpRequest, urlOf } from './requests/request.js';
import { compatKey, warnOfCompatKey } from './routes/cache-manager-compat.js';
import { INTERCEPTOR, type OwnInterceptor } from './routes/interceptor-chain.js';
import { RouteRegistry } from './routes/route-registry.js';

const WRITES = new Set(['POST', 'PUT', 'PATCH', 'DELETE']);

/** The requests that one of our interceptors is handling, which any further one lets through. */
const handled = new WeakSet<ExecutionContext>();

/**
 * Caches GET responses. A successful write invalidates its own path. A request with credentials
 * bypasses the cache, unless `@CacheResponse` says how to cache it. The handler does not run on a
 * hit, so check permissions in a guard.
 *
 * @example providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }]
 */
@Injectable()
export class CacheInterceptor implements NestInterceptor {
  /** Marks our interceptors, and lets us see which methods a subclass overrides. */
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
    if (context.getType() !== 'http') warnOfCompatKey(context);
    if (context.getType() !== 'http' || handled.has(context)) return next.handle();
    const registry = this.registryFor(context);
    const reply = registry?.replyTo(context);
    if (registry === undefined || reply === undefined) return next.handle();

    const route = registry.routeOf(context.getClass(), context.getHandler());
    const position = route.positionOf(this as unknown as OwnInterceptor);
    if (position.leavesItToInner) return next.handle();

    const runHandler = (): Observable<unknown> =>
      defer(() => (handled.add(context), next.handle())).pipe(
        finalize(() => handled.delete(context)),
      );
    const request = context.getArgByIndex<HttpRequest>(0);
    const { method } = request;
    if (WRITES.has(method)) {
      const write = invalidateOnSuccess(
        runHandler(),
        reply.raw,
        route.answersItself,
        registry.prepareInvalidation(request),
      );
      return defer(() => write.pipe(finalize(registry.noteWrite())));
    }
    if (route.cached === undefined || (method !== 'GET' && method !== 'HEAD')) return next.handle();
    return new CachedRequest(route.cached, position, context, reply, runHandler).respond();
  }

  /**
   * Override it, as in @nestjs/cache-manager, to return what stands for the path and the query in
   * the key, or nothing to bypass the cache. The rules for credentials still hold.
   *
   * @example
   * protected trackBy(context: ExecutionContext) {
   *   return context.switchToHttp().getRequest().path; // without the query
   * }
   */
  protected trackBy(
    context: ExecutionContext,
  ): Promise<string | undefined | null> | string | undefined | null {
    const key = compatKey(context.getHandler());
    return key ? key(context) : urlOf(context.getArgByIndex<HttpRequest>(0));
  }

  /**
   * Override it to keep requests out of the cache. Only GET and HEAD are ever cached.
   *
   * @example
   * protected isRequestCacheable(context: ExecutionContext) {
   *   return !context.switchToHttp().getRequest().query.preview;
   * }
   */
  protected isRequestCacheable(context: ExecutionContext): boolean {
    return !WRITES.has(context.getArgByIndex<HttpRequest>(0).method);
  }

  private registryFor(context: ExecutionContext): RouteRegistry | undefined {
    if (isApplication(this.cacheApplication))
      return RouteRegistry.forApplication(this.cacheApplication);
    const isInjected = (this.reflector as Reflector | undefined) !== undefined;
    const registry = isInjected ? undefined : RouteRegistry.forRequest(context, this);
    if (registry === undefined && !this.hasWarnedOfModule) {
      this.hasWarnedOfModule = true;
      logger.warn(
        `${this.constructor.name} caches nothing, since its application has no CacheModule. ` +
          "Import CacheModule.forRoot() from 'nestjs-cached' in the root module.",
      );
    }
    return registry;
  }
}
