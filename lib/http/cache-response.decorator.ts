import { UseInterceptors } from '@nestjs/common';
import { declare } from '../module/binding/declarations.js';
import { CacheInterceptor } from './cache.interceptor.js';
import { type RouteDecorator, routeDecorator } from './route-decorator.js';
import {
  type CacheResponseOptions,
  checkRouteOptions,
  type RouteRequest,
} from './route-options.js';
import { type Controller, ROUTE_OPTIONS } from './routes/metadata.js';
import { RouteRegistry } from './routes/route-registry.js';

/**
 * Caches the GET responses of a handler, or of a controller's handlers, and applies
 * `CacheInterceptor` to them. A handler's options add to those of its controller.
 *
 * For example: `@CacheResponse({ ttl: '1m', perUser: (request) => request.user?.id })`.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- See `CacheResponseOptions`.
export function CacheResponse<Request = RouteRequest, Result = any>(
  options?: CacheResponseOptions<Request, Result>,
): RouteDecorator {
  return routeDecorator('CacheResponse', (controller, method, target, where) => {
    const stated = checkRouteOptions(options, `@CacheResponse on ${where}`);
    Reflect.defineMetadata(ROUTE_OPTIONS, stated, target);
    // Given only the handler, it files the interceptor on that, as it would on a class.
    UseInterceptors(CacheInterceptor)(target);
    declare(controller.prototype as object, {
      method: method ?? 'constructor',
      check: ({ host, self }) =>
        RouteRegistry.forHost(host)?.check(self.constructor as Controller, method),
    });
  });
}
