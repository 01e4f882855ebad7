import { type Place, chainOf, placeIn, type Tracked } from './chain.js';
import { Caching } from './caching.js';
import {
  answersItself,
  bodilessUnder,
  type Controller,
  type Handler,
  handlersOf,
  ownOptions,
  servesGet,
  statedFor,
} from './metadata.js';
import { officialKey } from './official.js';
import { parametersOf } from './parameters.js';
import type { Site } from './site.js';

/** One handler of one controller, in one application. */
export class Route {
  readonly answersItself: boolean;
  /** Absent if its responses are never cached. */
  readonly caching: Caching | undefined;
  private readonly places = new WeakMap<Tracked, Place>();

  constructor(
    private readonly site: Site,
    private readonly controller: Controller,
    private readonly handler: Handler,
  ) {
    const [method] = [...handlersOf(controller)].find(([, one]) => one === handler) ?? [
      handler.name,
    ];
    const where = `${site.labelOf(controller)}.${method}`;
    this.answersItself = answersItself(controller, method);

    const stated = statedFor(controller, handler);
    const obstacle = this.answersItself ? '@Res() or @Next()' : bodilessUnder(handler);
    if (stated && servesGet(handler) && obstacle === undefined) {
      const parameters = parametersOf(controller, method);
      this.caching = new Caching(site.home, controller, handler, where, stated, parameters);
    } else if (stated && (ownOptions(handler) ?? officialKey(handler))) {
      site.home.engine.monitor.warnOnce(
        obstacle === undefined
          ? `${where} is not cached: it is not a GET route. For its result, use @Cached instead.`
          : `${where} is not cached: with ${obstacle}, its result is not the body of the ` +
              'response. Return the body, or mark the route with @NoCache() alone.',
      );
    }
  }

  placeOf(interceptor: Tracked): Place {
    let place = this.places.get(interceptor);
    if (place === undefined) {
      place = placeIn(chainOf(this.site.config, this.controller, this.handler), interceptor);
      this.places.set(interceptor, place);
      if ('allowedMethods' in interceptor) {
        this.site.home.engine.monitor.warnOnce(
          `${interceptor.constructor.name} has "allowedMethods", but only GET responses are ` +
            'cached. For other methods, put @Cached on the service that they call.',
        );
      }
    }
    return place;
  }
}
