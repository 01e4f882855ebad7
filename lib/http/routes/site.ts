import type { ExecutionContext } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, type ModulesContainer } from '@nestjs/core';
import type { Application } from '../../module/binding/application.js';
import { openApplications } from '../../module/binding/applications.js';
import type { Home } from '../../module/binding/home.js';
import { ExpressReply } from '../platforms/express.js';
import { FastifyReply } from '../platforms/fastify.js';
import { NodeReply } from '../platforms/node.js';
import type { Reply } from '../platforms/reply.js';
import { Paths } from '../requests/paths.js';
import type { HttpRequest } from '../requests/request.js';
import { type Controller, type Handler, handlersOf, servesGet } from './metadata.js';
import { Route } from './route.js';

const REPLIES = { express: ExpressReply, fastify: FastifyReply, node: NodeReply };

const sites = new WeakMap<Home, Site>();

/** The routes of one open application, and what Nest knows about them. */
export class Site {
  readonly config: ApplicationConfig;
  private readonly host: HttpAdapterHost;
  private readonly controllers: readonly unknown[];
  private readonly routes = new Map<Controller, Map<Handler, Route>>();
  private paths: Paths | undefined;

  private constructor(
    readonly home: Home,
    container: ModulesContainer,
  ) {
    const modules = [...container.values()];
    const provided = (token: Controller): unknown =>
      modules.find(({ providers }) => providers.has(token))?.providers.get(token)?.instance;
    this.config = provided(ApplicationConfig) as ApplicationConfig;
    this.host = provided(HttpAdapterHost) as HttpAdapterHost;
    this.controllers = [...new Set(modules.flatMap(({ controllers }) => [...controllers.keys()]))];
  }

  /** There is none while the application is starting or closed. */
  static of(application: Application): Site | undefined {
    const { home } = application;
    if (home === undefined) return undefined;
    let site = sites.get(home);
    if (site === undefined) {
      sites.set(home, (site = new Site(home, application.modules)));
    }
    return site;
  }

  static at(home: Home): Site | undefined {
    const application = openApplications().find((one) => one.home === home);
    return application && Site.of(application);
  }

  /** For an interceptor that was made with `new`, and so was told of no application. */
  static serving(context: ExecutionContext, interceptor: object): Site | undefined {
    const candidates = openApplications()
      .map((application) => Site.of(application))
      .filter((site) => site?.controllers.includes(context.getClass()));
    if (candidates.length < 2) return candidates[0];
    const { server } = context.getArgByIndex<HttpRequest>(0).socket;
    return (
      candidates.find((site) => server && site?.adapter?.getHttpServer() === server) ??
      candidates.find((site) =>
        site?.config.getGlobalInterceptors().some((one) => one === interceptor),
      )
    );
  }

  route(context: ExecutionContext): Route {
    return this.routeOf(context.getClass(), context.getHandler());
  }

  /** At start-up: opens the cache of one handler or of all, which throws if its options are wrong. */
  check(controller: Controller, method: string | symbol | undefined): void {
    for (const [name, handler] of handlersOf(controller)) {
      if (method === undefined ? servesGet(handler) : name === method) {
        this.routeOf(controller, handler);
      }
    }
  }

  /** Controllers of one name are numbered in the order of their modules, as in every process. */
  labelOf(controller: Controller): string {
    const index = this.controllers
      .filter((other) => (other as Controller).name === controller.name)
      .indexOf(controller);
    return index > 0 ? `${controller.name}#${index + 1}` : controller.name;
  }

  replyTo(context: ExecutionContext): Reply | undefined {
    const type = this.adapter?.getType() ?? 'missing';
    if (Object.hasOwn(REPLIES, type)) {
      return new REPLIES[type as keyof typeof REPLIES](context.getArgByIndex<never>(1));
    }
    this.home.engine.monitor.warnOnce(
      `Routes are not cached: the HTTP adapter is "${type}", and not Express, Fastify or ` +
        '@nestjs/platform-node. Put @Cached on the services instead.',
    );
    return undefined;
  }

  pathTags(request: HttpRequest): readonly string[] {
    // The prefix and the versioning are settled only once requests arrive.
    return (this.paths ??= new Paths(this.config)).tagsOf(request);
  }

  private get adapter(): HttpAdapterHost['httpAdapter'] | undefined {
    return this.host.httpAdapter;
  }

  private routeOf(controller: Controller, handler: Handler): Route {
    let routes = this.routes.get(controller);
    if (routes === undefined) this.routes.set(controller, (routes = new Map<Handler, Route>()));
    let route = routes.get(handler);
    if (route === undefined) routes.set(handler, (route = new Route(this, controller, handler)));
    return route;
  }
}
