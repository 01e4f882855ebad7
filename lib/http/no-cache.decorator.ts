import { type RouteDecorator, routeDecorator } from './route-decorator.js';
import { ROUTE_OPTIONS } from './routes/metadata.js';

/**
 * Keeps a handler, or a controller's handlers, out of the cache. Their writes still invalidate.
 *
 * For example: `@NoCache()` on a download, in a controller that has `@CacheResponse()`.
 */
export function NoCache(): RouteDecorator {
  return routeDecorator('NoCache', (_controller, _method, target) => {
    Reflect.defineMetadata(ROUTE_OPTIONS, false, target);
  });
}
