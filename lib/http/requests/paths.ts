import { VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { normalPath, normalPathTag } from '../../module/path-tag.js';
import { type HttpRequest, urlOf } from './request.js';

/**
 * The paths under which a response can be invalidated: as the client wrote it, without the global
 * prefix, and without the version too. So a write to one version reaches the others.
 */
export class Paths {
  private readonly prefix: string;
  /** What the segment of a version starts with. */
  private readonly version: string | undefined;

  constructor(config: ApplicationConfig) {
    const versioning = config.getVersioning();
    this.prefix = normalPath(`/${config.getGlobalPrefix()}`);
    if (versioning?.type === VersioningType.URI) {
      const { prefix = 'v' } = versioning;
      this.version = `/${prefix || ''}`.toLowerCase();
    }
  }

  tagsOf(request: HttpRequest): string[] {
    const { prefix, version } = this;
    let path = normalPath(urlOf(request));
    const paths = [path];
    if (prefix && `${path}/`.startsWith(`${prefix}/`))
      paths.push((path = path.slice(prefix.length)));
    if (version && path.startsWith(version) && /\d/.test(path.charAt(version.length))) {
      paths.push(path.replace(/^\/[^/]*/, ''));
    }
    return paths.map(normalPathTag);
  }
}
