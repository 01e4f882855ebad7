import { type Controller, type Handler, ROUTE_OPTIONS } from './routes/metadata.js';

export type RouteDecorator = ClassDecorator & MethodDecorator;

/** A decorator for a controller or a handler. `target` is the one that it was put on. */
export function routeDecorator(
  name: string,
  apply: (
    controller: Controller,
    method: string | symbol | undefined,
    target: Controller | Handler,
    where: string,
  ) => void,
): RouteDecorator {
  return (holder: object, method?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const target: unknown = method === undefined ? holder : descriptor?.value;
    if (typeof target !== 'function') {
      throw new TypeError(`@${name} goes on a controller or on one of its handlers.`);
    }
    const controller = (method === undefined ? holder : holder.constructor) as Controller;
    const where = method === undefined ? controller.name : `${controller.name}.${String(method)}`;
    if (Reflect.hasOwnMetadata(ROUTE_OPTIONS, target)) {
      throw new TypeError(`${where} has more than one @CacheResponse or @NoCache. Keep one.`);
    }
    apply(controller, method, target, where);
  };
}
