import { VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { normalPath, normalPathTag } from '../../module/path-tag.js';
import { type HttpRequest, urlOf } from './request.js';

const MAX_RECENT = 4096;
const MAX_RECENT_URL_LENGTH = 512;

/**
 * The paths under which a response can be invalidated: as the client wrote it, without the global
 * prefix, and without the version too. A write invalidates the last, and so reaches every version.
 */
export class PathTags {
  /** The tags of recent paths. Each is a digest, which would be the costliest step of a hit. */
  private readonly recent = new Map<string, readonly string[]>();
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

  tagsOf(request: HttpRequest): readonly string[] {
    const url = urlOf(request);
    const query = url.indexOf('?');
    const path = query < 0 ? url : url.slice(0, query);
    let tags = this.recent.get(path);
    if (tags === undefined) {
      tags = this.pathsOf(path).map(normalPathTag);
      if (this.recent.size === MAX_RECENT) this.recent.clear();
      // A slice keeps all of its string alive, so it is the URL's length that counts.
      if (url.length <= MAX_RECENT_URL_LENGTH) this.recent.set(path, tags);
    }
    return tags;
  }

  private pathsOf(written: string): string[] {
    const { prefix, version } = this;
    let path = normalPath(written);
    const paths = [path];
    if (prefix && `${path}/`.startsWith(`${prefix}/`))
      paths.push((path = path.slice(prefix.length)));
    if (version && path.startsWith(version) && /\d/.test(path.charAt(version.length))) {
      paths.push(path.replace(/^\/[^/]*/, ''));
    }
    return paths;
  }
}
