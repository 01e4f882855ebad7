import { unescape } from 'node:querystring';
import { type VersioningOptions, VersioningType } from '@nestjs/common';
import { type HttpRequest, urlOf } from './request.js';

/**
 * Parsers drop the parameters past a limit. A longer query is not sorted, since its order matters.
 */
const MAX_SORTED = 100;

/** The path and the query. A URL that middleware rewrote counts in both forms. */
export function resourceOf(request: HttpRequest): string {
  const original = urlOf(request);
  const resource = withSortedQuery(original);
  return original === request.url ? resource : `${resource} ${withSortedQuery(request.url)}`;
}

/** The port that this process listens on is left out, so that processes on one machine share. */
export function hostOf({ headers, socket }: HttpRequest): string {
  const host = String(headers.host ?? headers[':authority']);
  const port = `:${String(socket.localPort)}`;
  const named = host.endsWith(port) ? `${host.slice(0, -port.length)}\n` : host;
  const { 'x-forwarded-host': forwarded, 'x-forwarded-proto': protocol } = headers;
  return (forwarded ?? protocol) === undefined
    ? named
    : JSON.stringify([named, forwarded, protocol]);
}

/** One handler may serve several versions, and read for itself which was asked for. */
export function versionOf(
  request: HttpRequest,
  versioning: VersioningOptions | undefined,
): unknown {
  if (versioning?.type === VersioningType.CUSTOM) return versioning.extractor(request);
  const header = versionHeader(versioning);
  return header && request.headers[header];
}

export function versionHeader(versioning: VersioningOptions | undefined): string | undefined {
  if (versioning?.type === VersioningType.HEADER) return versioning.header.toLowerCase();
  return versioning?.type === VersioningType.MEDIA_TYPE ? 'accept' : undefined;
}

/** The sort is stable, so the values of one parameter keep their order. */
export function withSortedQuery(url: string): string {
  const start = url.indexOf('?') + 1;
  if (start === 0 || !url.includes('&', start) || url.includes('#')) return url;
  const pairs = url
    .slice(start)
    .split('&')
    .map((text) => ({ text, name: parameterOf(text) }));
  if (pairs.length > MAX_SORTED || pairs.some(({ name }) => name === '')) return url;
  pairs.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));
  return url.slice(0, start) + pairs.map(({ text }) => text).join('&');
}

/** `sort[age]` and `sort[name]` are parts of one parameter, in which order has a meaning. */
function parameterOf(pair: string): string {
  const decoded = /[%+]/.test(pair) ? unescape(pair.replaceAll('+', ' ')) : pair;
  const end = decoded.search(/[=[.]/);
  return end < 0 ? decoded : decoded.slice(0, end);
}
