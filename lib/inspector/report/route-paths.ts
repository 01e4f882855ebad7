import { RequestMethod } from '@nestjs/common';
import { MODULE_PATH, PATH_METADATA, VERSION_METADATA } from '@nestjs/common/constants.js';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { Controller } from '../../http/routes/metadata.js';
import type { RouteDefinition } from '../../http/routes/splitting-headers.js';

type PathParts = Parameters<RoutePathFactory['create']>[0];

/** Works out where routes are served, as Nest's router does: with the prefix, version and module path. */
export class RoutePaths {
  constructor(
    private readonly config: ApplicationConfig,
    private readonly modules: ModulesContainer,
  ) {}

  /** There are none for a cache that is not a route's. */
  of({ route }: RouteDefinition): string[] {
    if (route === undefined) return [];
    const { controller, handler } = route;
    const versioningOptions = this.config.getVersioning();
    const parts: PathParts = {
      globalPrefix: this.config.getGlobalPrefix(),
      modulePath: this.modulePathOf(controller),
      versioningOptions,
      controllerVersion: versionOf(controller) ?? versioningOptions?.defaultVersion,
      methodVersion: versionOf(handler),
    };
    const factory = new RoutePathFactory(this.config);
    return pathsOf(controller).flatMap((ctrlPath) =>
      pathsOf(handler).flatMap((methodPath) =>
        factory.create({ ...parts, ctrlPath, methodPath }, RequestMethod.GET),
      ),
    );
  }

  /** The path that `RouterModule` has given to the controller's module. */
  private modulePathOf(controller: Controller): string | undefined {
    const owner = [...this.modules.values()].find(({ controllers }) => controllers.has(controller));
    if (owner === undefined) return undefined;
    return (Reflect.getMetadata(MODULE_PATH + this.modules.applicationId, owner.metatype) ??
      Reflect.getMetadata(MODULE_PATH, owner.metatype)) as string | undefined;
  }
}

function pathsOf(target: object): string[] {
  return [(Reflect.getMetadata(PATH_METADATA, target) ?? '/') as string | string[]].flat();
}

function versionOf(target: object): PathParts['methodVersion'] {
  return Reflect.getMetadata(VERSION_METADATA, target) as PathParts['methodVersion'];
}
