import { digest } from '../../keys/key.js';
import type { StoredResponse } from '../responses/stored-response.js';
import type { HttpRequest } from './request.js';

/** A handler that makes up header names must not grow the list for ever. */
const MOST_NAMES = 32;

/** A digest, since the headers may be credentials. */
export function variantOf({ headers }: HttpRequest, names: readonly string[]): string {
  return names.length === 0
    ? ''
    : digest(JSON.stringify(names.map((name) => [name, headers[name]])));
}

export function suits(response: StoredResponse, request: HttpRequest): boolean {
  return response.variant === variantOf(request, response.vary);
}

/**
 * What a route has learned from the `Vary` that its handler sets. Until a handler has run, nobody
 * knows of it, so the first variant is filed under the plain key, and only the others under keys of
 * their own. This only guesses where to look: `suits` decides whether a request may have a response.
 */
export class Variants {
  private names: readonly string[] = [];
  private first = '';

  learn({ vary, variant }: StoredResponse): void {
    if (vary.every((name) => this.names.includes(name))) return;
    if (this.names.length === 0) this.first = variant;
    const names = [...new Set([...this.names, ...vary])].sort();
    this.names = names.length > MOST_NAMES ? vary : names;
  }

  /** The part of the key for a request's first look. */
  guess(request: HttpRequest): string {
    const variant = this.exact(request);
    return variant === this.first ? '' : variant;
  }

  exact(request: HttpRequest): string {
    return variantOf(request, this.names);
  }
}
