import type { BypassReason } from '../../core/observing/events.js';
import type { Head } from '../platforms/reply.js';
import { credentialWarning } from '../requests/request.js';
import { ALL_HEADERS, isHeaderName, variantOf, type Varying } from '../requests/variants.js';
import { isStorable, isStreamOrError } from './body.js';
import {
  changesBetween,
  corsHeaderBetween,
  headerThatForbidsStoring,
  membersOf,
} from './headers.js';
import { lifetimeIn } from './lifetime.js';
import type { Body, StoredResponse } from './stored-response.js';

/*
 * Decides whether a response is stored, and how. These are pure functions: `HandlerRun` gathers the
 * facts, and acts on the decision. It asks `whyNotStored` first, and serialises the body only if that
 * finds nothing, because serialising runs the application's own code, such as a `toJSON`.
 */

/** What one run of a handler has done. */
export interface RunFacts {
  readonly result: unknown;
  /** False if the handler's Observable completed without a value. */
  readonly hasResult: boolean;
  readonly before: Head;
  readonly after: Head;
  /** A cookie that is not among the headers yet has been set, or is expected from an outer interceptor. */
  readonly setsCookieLater: boolean;
  readonly changedViewLocals: boolean;
  /** It set a serializer, a reason phrase or the like. */
  readonly changedSending: boolean;
  /** The sign, if there is one, that an anonymous request has turned out to be a user's. */
  readonly credential: string | undefined;
}

/** What the route and the module allow. */
export interface StorePolicy {
  readonly hasPerUser: boolean;
  readonly isAnonymous: boolean;
  readonly maxBodyBytes: number;
  /** Absent if the route has a `ttl` of its own, which overrides the response's headers. */
  readonly defaultTtl: number | undefined;
  readonly ignoreHeaders: readonly string[];
  /** The headers in a `Vary` from middleware, which are in the key already. */
  readonly variedAlready: readonly string[];
}

export interface NotStored {
  readonly reason: BypassReason;
  /** The word that `Cache-Status` shows. */
  readonly detail?: string;
  /** The cause and the remedy, for the log. */
  readonly warning?: string;
}

export interface StoreDecision {
  readonly response: StoredResponse;
  /** Absent if the route's `ttl` decides. */
  readonly ttl: number | undefined;
  /** It is given to the requests that wait for it, but is not stored. */
  readonly isTooLarge: boolean;
  /** A CORS header that the handler has set, and that a hit will lack. */
  readonly lostCorsHeader: string | undefined;
}

/** Why a response is for its own request alone, if it is. */
export function whyNotStored(run: RunFacts, policy: StorePolicy): NotStored | undefined {
  if (!isStorable(run.after.status)) return { reason: 'response' };
  if (!run.hasResult || isStreamOrError(run.result)) return { reason: 'result' };
  const header = run.setsCookieLater
    ? 'set-cookie'
    : headerThatForbidsStoring(run.after.headers, policy.hasPerUser && !policy.isAnonymous);
  if (header) return { reason: 'response', detail: header };
  if (run.changedViewLocals) {
    const warning =
      'it gives its view data through "locals", which a hit would lack. Return the data.';
    return { reason: 'response', detail: 'locals', warning };
  }
  if (run.changedSending) {
    const warning =
      'it changes how its response is sent, with a serializer, a wrapped "json" or "send", a reason ' +
      'phrase or a trailer, which a hit would lack. Return the final body, or mark the route with @NoCache().';
    return { reason: 'response', detail: 'sending', warning };
  }
  if (run.credential === undefined) return undefined;
  return {
    reason: 'credentials',
    detail: 'credentials',
    warning: credentialWarning(policy.hasPerUser, run.credential),
  };
}

/**
 * The entry for a response that may be stored.
 *
 * @param read What the handler has read of the request, and the key lacks.
 * @param now The time on the wall clock.
 */
export function toStoredResponse(
  { before, after }: RunFacts,
  [body, size]: readonly [Body, number],
  read: { readonly names: readonly string[]; readonly request: Varying },
  policy: StorePolicy,
  now: number,
): StoreDecision {
  // A client can send any number of headers, so a handler that reads them all does not list each.
  const names = read.names.includes(ALL_HEADERS)
    ? read.names.filter((name) => !isHeaderName(name))
    : read.names;
  const vary = [...new Set([...membersOf(after.headers.vary), ...names])]
    .filter((name) => !policy.variedAlready.includes(name))
    .sort();
  const { defaultTtl } = policy;
  return {
    response: {
      ...body,
      status: after.status === before.status ? undefined : after.status,
      headers: changesBetween(before.headers, after.headers),
      vary,
      variant: variantOf(read.request, vary, policy.ignoreHeaders),
    },
    ttl:
      defaultTtl === undefined ? undefined : Math.min(defaultTtl, lifetimeIn(after.headers, now)),
    isTooLarge: size > policy.maxBodyBytes,
    lostCorsHeader: corsHeaderBetween(before.headers, after.headers),
  };
}
