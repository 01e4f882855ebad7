import {
  type EntriesPage,
  type EntriesQuery,
  type EntryQuery,
  type Invalidation,
  type InvalidatedView,
  type Overview,
  PARAMETERS_HEADER,
  type ValueView,
} from '../protocol.js';

const TIMEOUT = 15_000;

export const api = {
  overview: (): Promise<Overview> => request('GET', 'overview', {}),
  entries: (query: EntriesQuery): Promise<EntriesPage> => request('GET', 'entries', query),
  invalidated: (cache: string): Promise<InvalidatedView> =>
    request('GET', 'invalidated', { cache }),
  value: (query: EntryQuery): Promise<ValueView> => request('GET', 'value', query),
  invalidate: (what: Invalidation): Promise<unknown> => request('POST', 'invalidate', what),
};

async function request<T>(method: string, route: string, parameters: object): Promise<T> {
  // The page's own address has the global prefix, and its query string may have a guard's token.
  const { origin, pathname, search } = location;
  const response = await fetch(`${origin}${pathname.replace(/\/*$/, '')}/${route}${search}`, {
    method,
    headers: { [PARAMETERS_HEADER]: encodeURIComponent(JSON.stringify(parameters)) },
    cache: 'no-store',
    signal: AbortSignal.timeout(TIMEOUT),
  }).catch(() => {
    throw new Error('The application does not answer.');
  });
  const body: unknown = await response.json().catch(() => undefined);
  if (response.ok && body !== undefined) return body as T;
  if (response.status === 401 || response.redirected) {
    throw new Error('You are no longer signed in. Reload the page.');
  }
  const { message } = Object(body) as { message?: unknown };
  throw new Error(
    typeof message === 'string' ? message : `The application answered ${response.status}.`,
  );
}
