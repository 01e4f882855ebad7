import { digest, type Key } from '../../keys/key.js';
import { memoized } from '../../util/memoized.js';
import type { StoredResponse } from '../responses/stored-response.js';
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
/** A URL that has been forgotten costs one more lookup. */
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

export function matchesVariant(
  response: Variant,
  request: Varying,
  ignored: readonly string[],
): boolean {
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
 * Remembers which headers each URL of a route varies by. We learn that only when the handler has
 * run. So a URL's first variant is stored under its plain key, and only the others under keys of
 * their own. This class only guesses where to look: `matchesVariant` decides whether a request may
 * have a response.
 */
export class Variants {
  private readonly urls = new Map<Key, { names: readonly string[]; first?: Variant }>();

  constructor(private readonly ignored: readonly string[]) {}

  /** Takes note of a response. `isUnderPlainKey` says that its key has no variant in it. */
  learn(plainKey: Key, isUnderPlainKey: boolean, { vary, variant }: Variant): void {
    if (vary.length === 0) {
      if (this.urls.size > 0) this.urls.delete(plainKey);
      return;
    }
    let url = this.urls.get(plainKey);
    if (url === undefined) {
      if (this.urls.size === MAX_URLS) this.urls.clear();
      this.urls.set(plainKey, (url = { names: vary }));
    }
    if (isUnderPlainKey) url.first = { vary, variant };
    const { names } = url;
    if (vary.every((name) => names.includes(name))) return;
    const all = [...new Set([...names, ...vary])].sort();
    url.names = all.length > MAX_NAMES ? vary : all;
  }

  /** The variant part of the key for a request's first lookup. */
  guess(plainKey: Key, request: Varying): string {
    if (this.urls.size === 0) return '';
    const first = this.urls.get(plainKey)?.first;
    return first && matchesVariant(first, request, this.ignored)
      ? ''
      : this.exact(plainKey, request);
  }

  exact(plainKey: Key, request: Varying): string {
    return variantOf(request, this.urls.get(plainKey)?.names ?? [], this.ignored);
  }
}
