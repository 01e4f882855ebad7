import type { ExecutionContext } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, type ModulesContainer } from '@nestjs/core';
import type { PreparedInvalidation } from '../../core/cache-writer.js';
import type { CacheHost } from '../../module/binding/cache-host.js';
import {
  openApplications,
  type RegisteredApplication,
} from '../../module/binding/host-registry.js';
import { chainOf } from '../../values/prototypes.js';
import { ExpressReply } from '../platforms/express.js';
import { FastifyReply } from '../platforms/fastify.js';
import { NodeReply } from '../platforms/node.js';
import type { Reply } from '../platforms/reply.js';
import { PathTags } from '../requests/path-tags.js';
import type { HttpRequest } from '../requests/request.js';
import { compatKey } from './cache-manager-compat.js';
import { CachedRoute, type Routing } from './cached-route.js';
import { type ChainPosition, findPosition, type OwnInterceptor } from './interceptor-chain.js';
import {
  answersItself,
  type Controller,
  type Handler,
  handlersOf,
  nonBodyDecorator,
  ownOptions,
  routeOptionsFor,
  servesGet,
} from './metadata.js';

const REPLIES = { express: ExpressReply, fastify: FastifyReply, node: NodeReply };

const registries = new WeakMap<CacheHost, RouteRegistry>();

/** One handler of one controller, in one application. */
export interface Route {
  /** It has `@Res()` or `@Next()`, so Nest leaves the response to it. */
  readonly answersItself: boolean;
  /** Absent if its responses are never cached. */
  readonly cached: CachedRoute | undefined;
  positionOf(interceptor: OwnInterceptor): ChainPosition;
}

/** The routes of one open application, and what Nest knows about them. */
export class RouteRegistry implements Routing {
  private readonly config: ApplicationConfig;
  private readonly adapterHost: HttpAdapterHost;
  private readonly controllers: readonly unknown[];
  private readonly routes = new Map<Controller, Map<Handler, Route>>();
  private paths: PathTags | undefined;
  private hasOwnReply: boolean | undefined;

  private constructor(
    private readonly host: CacheHost,
    container: ModulesContainer,
  ) {
    const modules = [...container.values()];
    const provided = (token: Controller): unknown =>
      modules.find(({ providers }) => providers.has(token))?.providers.get(token)?.instance;
    this.config = provided(ApplicationConfig) as ApplicationConfig;
    this.adapterHost = provided(HttpAdapterHost) as HttpAdapterHost;
    this.controllers = [...new Set(modules.flatMap(({ controllers }) => [...controllers.keys()]))];
  }

  /** There is none while the application is starting or closed. */
  static forApplication({ host, modules }: RegisteredApplication): RouteRegistry | undefined {
    if (host === undefined) return undefined;
    let registry = registries.get(host);
    if (registry === undefined) registries.set(host, (registry = new RouteRegistry(host, modules)));
    return registry;
  }

  static forHost(host: CacheHost): RouteRegistry | undefined {
    const application = openApplications().find((one) => one.host === host);
    return application && RouteRegistry.forApplication(application);
  }

  /** For an interceptor that was made with `new`, so that Nest has not told it its application. */
  static forRequest(context: ExecutionContext, interceptor: object): RouteRegistry | undefined {
    const candidates = openApplications()
      .map((application) => RouteRegistry.forApplication(application))
      .filter((registry) => registry?.controllers.includes(context.getClass()));
    if (candidates.length < 2) return candidates[0];
    const { server } = context.getArgByIndex<HttpRequest>(0).socket;
    return (
      candidates.find((registry) => server && registry?.adapter?.getHttpServer() === server) ??
      candidates.find((registry) =>
        registry?.config.getGlobalInterceptors().some((one) => one === interceptor),
      )
    );
  }

  routeOf(controller: Controller, handler: Handler): Route {
    let routes = this.routes.get(controller);
    if (routes === undefined) this.routes.set(controller, (routes = new Map<Handler, Route>()));
    let route = routes.get(handler);
    if (route === undefined) routes.set(handler, (route = this.createRoute(controller, handler)));
    return route;
  }

  /** At start-up: opens the cache of one handler or of all, which throws if its options are wrong. */
  check(controller: Controller, method: string | symbol | undefined): void {
    for (const [name, handler] of handlersOf(controller)) {
      if (method === undefined ? servesGet(handler) : name === method)
        this.routeOf(controller, handler);
    }
  }

  replyTo(context: ExecutionContext): Reply | undefined {
    const type = this.adapter?.getType() ?? 'missing';
    if (Object.hasOwn(REPLIES, type)) {
      return new REPLIES[type as keyof typeof REPLIES](context.getArgByIndex<never>(1));
    }
    this.warnOnce(
      `Routes are not cached: the HTTP adapter is "${type}", and not Express, Fastify or ` +
        '@nestjs/platform-node. Put @Cached on the services instead.',
    );
    return undefined;
  }

  get overridesReply(): boolean {
    return (this.hasOwnReply ??=
      chainOf(this.adapterHost.httpAdapter).filter((link) => Object.hasOwn(link, 'reply')).length >
      1);
  }

  get versioning(): Routing['versioning'] {
    return this.config.getVersioning();
  }

  pathTags(request: HttpRequest): readonly string[] {
    // An application may set its prefix and its versioning at any time before the first request.
    return (this.paths ??= new PathTags(this.config)).tagsOf(request);
  }

  /** Reads the request's path now, and returns the work of invalidating its responses. */
  prepareInvalidation(request: HttpRequest): PreparedInvalidation {
    // Every spelling of a path ends with the same shortest one, so that tag reaches them all.
    const tags = this.pathTags(request).slice(-1);
    return () => this.host.engine.invalidateTags(tags);
  }

  /** Tells the audit of a write whose invalidation is to come, until the returned function is called. */
  noteWrite(): () => void {
    return this.host.engine.audits.noteWrite();
  }

  private get adapter(): HttpAdapterHost['httpAdapter'] | undefined {
    return this.adapterHost.httpAdapter;
  }

  private createRoute(controller: Controller, handler: Handler): Route {
    const [method] = [...handlersOf(controller)].find(([, one]) => one === handler) ?? [
      handler.name,
    ];
    const where = `${this.labelOf(controller)}.${method}`;
    const stated = routeOptionsFor(controller, handler);
    const sendsItself = answersItself(controller, method);
    const obstacle = sendsItself ? '@Res() or @Next()' : nonBodyDecorator(handler);

    let cached: CachedRoute | undefined;
    if (stated && servesGet(handler) && obstacle === undefined) {
      cached = new CachedRoute(this.host, this, { controller, handler, method, where }, stated);
    } else if (stated && (ownOptions(handler) ?? compatKey(handler))) {
      this.warnOnce(
        obstacle === undefined
          ? `${where} is not cached: it is not a GET route. For its result, use @Cached instead.`
          : `${where} is not cached: with ${obstacle}, its result is not the body of the ` +
              'response. Return the body, or mark the route with @NoCache() alone.',
      );
    }

    const positions = new WeakMap<OwnInterceptor, ChainPosition>();
    const positionOf = (interceptor: OwnInterceptor): ChainPosition => {
      let position = positions.get(interceptor);
      if (position !== undefined) return position;
      position = findPosition(interceptor, this.config, controller, handler);
      positions.set(interceptor, position);
      if ('allowedMethods' in interceptor) {
        this.warnOnce(
          `${interceptor.constructor.name} has "allowedMethods", but only GET responses are ` +
            'cached. For other methods, put @Cached on the service that they call.',
        );
      }
      return position;
    };
    return { answersItself: sendsItself, cached, positionOf };
  }

  /** Controllers of one name are numbered in the order of their modules, as in every process. */
  private labelOf(controller: Controller): string {
    const index = this.controllers
      .filter((other) => (other as Controller).name === controller.name)
      .indexOf(controller);
    return index > 0 ? `${controller.name}#${index + 1}` : controller.name;
  }

  private warnOnce(message: string): void {
    this.host.engine.monitor.warnOnce(message);
  }
}
