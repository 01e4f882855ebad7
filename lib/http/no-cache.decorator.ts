import { type RouteDecorator, routeDecorator } from './route-decorator.js';
import { ROUTE_OPTIONS } from './routes/metadata.js';

/** Keeps a handler, or a controller's handlers, out of the cache. Their writes still invalidate. */
export function NoCache(): RouteDecorator {
  return routeDecorator('NoCache', (_controller, _method, target) => {
    Reflect.defineMetadata(ROUTE_OPTIONS, false, target);
  });
}
