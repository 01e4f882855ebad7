import { unescape } from 'node:querystring';
import { ownTag } from '../core/tags.js';
import { digest } from '../keys/key.js';

/**
 * One spelling for all those that a router may take for the same path. If it takes two different paths
 * for one, the only harm is that a write to one invalidates the other too.
 */
export function normalPath(url: string): string {
  const path = url.replace(/^https?:\/\/[^/?#]*|[?#;].*/gis, '');
  return (path.includes('%') ? unescape(path) : path)
    .toLowerCase()
    .replace(/\/+/g, '/')
    .replace(/\/$/, '');
}

/** The tag of every response for a path, whatever its query string. */
export function pathTag(url: string): string {
  return normalPathTag(normalPath(url));
}

export function normalPathTag(path: string): string {
  return ownTag('path', digest(path));
}
