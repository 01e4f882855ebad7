import { ownTag } from '../core/tags.js';
import { digest } from '../keys/key.js';

/** The tag of every response for a path, whatever its query string. */
export function pathTag(path: string): string {
  return ownTag('path', digest(path.replace(/\/*(\?.*)?$/s, '')));
}
