import { digest, type Key } from '../../keys/key.js';
import type { StoredResponse } from '../responses/stored-response.js';
import { memoized } from './memoized.js';
import type { HttpRequest } from './request.js';

/* What a response can depend on beside single headers. No header can have these names. */
export const CLIENT_IP = '(ip)';
export const REMOTE_ADDRESS = '(remote address)';
export const ALL_HEADERS = '(all headers)';

export function isHeaderName(name: string): boolean {
  return !name.startsWith('(');
}

/** A handler that makes up header names must not grow the list for ever. */
const MAX_NAMES = 32;
/** A URL that has been forgotten costs one more look into the cache. */
const MAX_URLS = 4096;

const digestOf = memoized(digest);

/** The parts of a request that a response can vary by. */
export type Varying = Pick<HttpRequest, 'headers' | 'ip' | 'socket'>;

type Variant = Pick<StoredResponse, 'vary' | 'variant'>;

/** A digest, since the headers may be credentials. `ignored` is left out of `ALL_HEADERS`. */
export function variantOf(
  request: Varying,
  names: readonly string[],
  ignored?: readonly string[],
): string {
  if (names.length === 0) return '';
  return digestOf(JSON.stringify(names.map((name) => [name, valueOf(request, name, ignored)])));
}

export function suits(response: Variant, request: Varying, ignored: readonly string[]): boolean {
  return response.variant === variantOf(request, response.vary, ignored);
}

function valueOf(request: Varying, name: string, ignored: readonly string[] = []): unknown {
  if (name === CLIENT_IP) return request.ip;
  if (name === REMOTE_ADDRESS) return request.socket.remoteAddress;
  if (name !== ALL_HEADERS) return request.headers[name];
  return Object.keys(request.headers)
    .filter((one) => !ignored.includes(one))
    .sort()
    .map((one) => [one, request.headers[one]]);
}

/**
 * What a route has learned of the headers that each of its URLs varies by. Until a handler has run,
 * nobody knows of them, so the first variant is filed under the URL's plain key, and only the others
 * under keys of their own. This only guesses where to look: `suits` decides whether a request may
 * have a response.
 */
export class Variants {
  private readonly urls = new Map<Key, { names: readonly string[]; first?: Variant }>();

  constructor(private readonly ignored: readonly string[]) {}

  /** Takes note of a response that is filed under `key`. */
  learn(plainKey: Key, key: Key, { vary, variant }: Variant): void {
    if (vary.length === 0) {
      if (this.urls.size > 0) this.urls.delete(plainKey);
      return;
    }
    let url = this.urls.get(plainKey);
    if (url === undefined) {
      if (this.urls.size === MAX_URLS) this.urls.clear();
      this.urls.set(plainKey, (url = { names: vary }));
    }
    if (key === plainKey) url.first = { vary, variant };
    const { names } = url;
    if (vary.every((name) => names.includes(name))) return;
    const all = [...new Set([...names, ...vary])].sort();
    url.names = all.length > MAX_NAMES ? vary : all;
  }

  /** The part of the key for a request's first look. */
  guess(plainKey: Key, request: Varying): string {
    if (this.urls.size === 0) return '';
    const first = this.urls.get(plainKey)?.first;
    return first && suits(first, request, this.ignored) ? '' : this.exact(plainKey, request);
  }

  exact(plainKey: Key, request: Varying): string {
    return variantOf(request, this.urls.get(plainKey)?.names ?? [], this.ignored);
  }
}
