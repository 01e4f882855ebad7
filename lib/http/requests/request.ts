import type { IncomingHttpHeaders } from 'node:http';

/** Where nestjs-i18n, i18next and the package i18n put the language that they have resolved. */
interface Localized {
  readonly i18nLang?: unknown;
  readonly language?: unknown;
  readonly locale?: unknown;
}

/** What the requests of all adapters have in common. */
export interface HttpRequest extends Localized {
  readonly method: string;
  readonly url: string;
  readonly originalUrl?: string;
  readonly headers: IncomingHttpHeaders;
  readonly ip?: string;
  readonly socket: {
    readonly remoteAddress?: string;
    readonly localPort?: number;
    readonly destroyed?: boolean;
    readonly server?: unknown;
  };
  readonly user?: unknown;
  readonly session?: unknown;
  /** On Fastify, Node's own request, which is all that middleware sees. */
  readonly raw?: Pick<HttpRequest, 'user' | 'session' | 'headers'> & Localized;
}

/** As the client sent it, before any middleware rewrote it. */
export function urlOf(request: HttpRequest): string {
  return request.originalUrl ?? request.url;
}

export function hasUser({ user, raw }: HttpRequest): boolean {
  return (user ?? raw?.user) != null;
}

/** The language that middleware has chosen, maybe from a cookie or a header of the application's own. */
export function languageOf(request: HttpRequest): string | undefined {
  return languageOn(request) ?? (request.raw && languageOn(request.raw));
}

function languageOn({ i18nLang, language, locale }: Localized): string | undefined {
  const chosen = i18nLang ?? language ?? locale;
  return typeof chosen === 'string' ? chosen : undefined;
}

/** The first sign that a request may belong to a user. */
export function credentialOf(request: HttpRequest, headers: readonly string[]): string | undefined {
  const { raw } = request;
  if (hasUser(request)) return 'a "user"';
  const name = headers.find((one) => request.headers[one] !== undefined);
  if (name !== undefined) return `the header "${name}"`;
  // A new visitor's session has no cookie yet, and gets one only as the response is sent.
  return (request.session ?? raw?.session) == null ? undefined : 'a "session"';
}

export function credentialWarning(hasPerUser: boolean, credential: string): string {
  return hasPerUser
    ? `a request had ${credential}, but "perUser" returned no id for it.`
    : `a request had ${credential}, so its response may be meant for one user. Say "perUser" or ` +
        '"sameForAllUsers: true" in @CacheResponse, or mark the route with @NoCache(). Requests ' +
        'without credentials are still cached.';
}

export function hasBody({ headers }: HttpRequest): boolean {
  return Number(headers['content-length']) > 0 || headers['transfer-encoding'] !== undefined;
}

/** What the client asks of caches, if it does not want a stored response. */
export function noCacheDirective({ headers }: HttpRequest): 'no-store' | 'no-cache' | undefined {
  const wish = headers['cache-control'] ?? headers.pragma ?? '';
  if (/\bno-store\b/i.test(wish)) return 'no-store';
  return /\b(no-cache|max-age=0)\b/i.test(wish) ? 'no-cache' : undefined;
}
