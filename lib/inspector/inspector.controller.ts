import {
  Controller,
  Get,
  Inject,
  Post,
  Req,
  Res,
  SetMetadata,
  type Type,
  UseGuards,
  VERSION_NEUTRAL,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { NoCache } from '../http/no-cache.decorator.js';
import { parametersOf, type Request } from './access/request.js';
import { hostGuard, ownPageGuard } from './access/site.guards.js';
import { Inspector } from './inspector.js';
import type { InspectorSettings } from './options.js';
import { HTML, SCRIPT_HASH, STYLE_HASH } from './page.generated.js';

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': [
    "default-src 'none'",
    `script-src '${SCRIPT_HASH}'`,
    `style-src '${STYLE_HASH}'`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** Each call makes a class of its own, because Nest reads the path and the guards from the class. */
export function inspectorController({ path, hosts, guards, decorators }: InspectorSettings): Type {
  const FromOwnPage = UseGuards(ownPageGuard(hosts));

  @Controller({ path, version: VERSION_NEUTRAL })
  @UseGuards(hostGuard(hosts), ...guards)
  @NoCache()
  // What `@ApiExcludeController()` of @nestjs/swagger sets.
  @SetMetadata('swagger/apiExcludeController', [true])
  class CacheInspectorController {
    constructor(
      @Inject(Inspector) private readonly inspector: Inspector,
      @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    ) {}

    @Get()
    page(@Res() response: unknown): void {
      this.send(response, 'text/html', HTML);
    }

    @Get('overview')
    @FromOwnPage
    async overview(@Res() response: unknown): Promise<void> {
      this.json(response, await this.inspector.overview());
    }

    @Get('entries')
    @FromOwnPage
    async entries(@Req() request: Request, @Res() response: unknown): Promise<void> {
      this.json(response, await this.inspector.entries(parametersOf(request)));
    }

    @Get('invalidated')
    @FromOwnPage
    invalidated(@Req() request: Request, @Res() response: unknown): void {
      this.json(response, this.inspector.invalidated(parametersOf(request)));
    }

    @Get('value')
    @FromOwnPage
    async value(@Req() request: Request, @Res() response: unknown): Promise<void> {
      this.json(response, await this.inspector.value(parametersOf(request)));
    }

    @Post('invalidate')
    @FromOwnPage
    async invalidate(@Req() request: Request, @Res() response: unknown): Promise<void> {
      await this.inspector.invalidate(parametersOf(request));
      this.json(response, {});
    }

    private json(response: unknown, body: object): void {
      this.send(response, 'application/json', JSON.stringify(body));
    }

    /**
     * Sends the body itself, since the application's interceptors might change a returned value.
     */
    private send(response: unknown, type: string, body: string): void {
      const { httpAdapter } = this.host;
      const headers = { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` };
      for (const [name, value] of Object.entries(headers)) {
        httpAdapter.setHeader(response, name, value);
      }
      httpAdapter.reply(response, body, 200);
    }
  }

  decorateThroughout(CacheInspectorController, decorators);
  return CacheInspectorController;
}

/**
 * Some guards read the class's metadata and some the handler's, so both get it. A guard that finds
 * none may let everybody in.
 */
function decorateThroughout(controller: Type, decorators: InspectorSettings['decorators']): void {
  const prototype = controller.prototype as object;
  const { constructor, ...methods } = Object.getOwnPropertyDescriptors(prototype);
  for (const decorate of decorators) {
    decorate(controller);
    for (const [name, method] of Object.entries(methods)) {
      decorate(prototype, name, method);
    }
  }
}
