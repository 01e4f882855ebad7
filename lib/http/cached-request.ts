import type { ExecutionContext } from '@nestjs/common';
import { EMPTY, from, mergeAll, type Observable, of, tap } from 'rxjs';
import { Uncached } from '../core/call.js';
import { Unkeyable } from '../keys/key-of.js';
import type { Key } from '../keys/key.js';
import { after, attempt, type Awaitable, ignore } from '../util/awaitable.js';
import { EncodedBodies } from './compression/encoded-bodies.js';
import { HandlerRun, type InterceptedRequest, NO_RESULT, Unshared } from './handler-run.js';
import type { Head, Reply } from './platforms/reply.js';
import {
  type BypassDetail,
  cacheKeyOf,
  type RequestKey,
  requestKeyOf,
} from './requests/request-key.js';
import { type HttpRequest, noCacheDirective } from './requests/request.js';
import { versionHeader } from './requests/url.js';
import { matchesVariant, variantOf } from './requests/variants.js';
import { type Delivery, payloadOf } from './responses/body.js';
import { markBypass, markCollapsed, markHit, markMiss } from './responses/cache-status.js';
import { whenSent } from './responses/detached-response.js';
import {
  addVary,
  headerThatForbidsStoring,
  markPrivate,
  membersOf,
  replay,
} from './responses/headers.js';
import { FORMAT, type StoredResponse } from './responses/stored-response.js';
import type { CachedRoute } from './routes/cached-route.js';
import type { ChainPosition } from './routes/interceptor-chain.js';

/** Each lookup that finds another variant teaches us a header, so more than two are rare. */
const MAX_LOOKUPS = 3;

const LATE_COOKIE =
  'a cookie was set after its handler had returned, so the response may be meant for one visitor. ' +
  'Say "perUser" or "sameForAllUsers: true" in @CacheResponse, or mark the route with @NoCache().';

type Answer = Awaitable<Observable<unknown>>;

/** One GET or HEAD request to a cached route, from its key to its response. */
export class CachedRequest implements InterceptedRequest {
  readonly request: HttpRequest;
  readonly headBefore: Head;
  readonly delivery: Delivery;

  constructor(
    private readonly route: CachedRoute,
    private readonly position: ChainPosition,
    readonly context: ExecutionContext,
    readonly reply: Reply,
    readonly runHandler: () => Observable<unknown>,
  ) {
    this.request = context.getArgByIndex(0);
    this.headBefore = reply.head();
    const isSentAsItIs = position.isOutermost && !route.renders;
    const isHooked = reply.hasValueHooks || route.routing.overridesReply;
    this.delivery = isHooked ? 'hooked' : isSentAsItIs ? 'sent' : 'intercepted';
  }

  respond(): Observable<unknown> {
    if (this.reply.raw.headersSent) return this.runHandler();
    const answer = after(requestKeyOf(this.route, this.position, this.context), (requestKey) =>
      typeof requestKey === 'string' ? this.bypass(requestKey) : this.respondFor(requestKey),
    );
    return answer instanceof Promise ? from(answer).pipe(mergeAll()) : answer;
  }

  private respondFor(requestKey: RequestKey): Answer {
    const { route } = this;
    const isPerUser = route.stated.perUser !== undefined && !requestKey.isAnonymous;
    const header = headerThatForbidsStoring(this.headBefore.headers, isPerUser);
    if (header !== undefined) {
      route.reporter.bypassed('response');
      return this.bypass(header);
    }
    const plainKey = this.cacheKey(requestKey, '');
    if (plainKey instanceof Unkeyable) {
      route.reporter.bypassed(
        'argument',
        'what its "key" returned cannot be part of a key. Return plain data.',
      );
      return this.bypass('key');
    }
    return this.lookUp(requestKey, plainKey, route.variants.guess(plainKey, this.request), 1);
  }

  /** `plainKey` is the key without a variant. If the entry is another variant's, it looks again. */
  private lookUp(requestKey: RequestKey, plainKey: Key, variant: string, lookups: number): Answer {
    const { route, request } = this;
    const key = variant === '' ? plainKey : this.cacheKey(requestKey, variant);
    if (key instanceof Unkeyable) return this.bypass('key');
    const learnVariant = (response: StoredResponse): void =>
      route.variants.learn(plainKey, variant === '', response);
    const run = new HandlerRun(route, this, requestKey, learnVariant);
    const pathTags = route.routing.pathTags(request);
    const tags = requestKey.tag === undefined ? pathTags : [requestKey.tag, ...pathTags];
    const target = route.cache.resolver.resolveFromKey(
      key,
      route.options[this.form],
      run,
      [request],
      tags,
    );
    if (typeof target === 'string') return this.bypass(target);
    run.target = target;

    return after(this.read(run), (outcome): Answer => {
      if (outcome instanceof Unshared || outcome === run.response)
        return this.fromHandler(run, outcome);
      const response = outcome as StoredResponse;
      learnVariant(response);
      // While this request waited, another may have shown that the route sets cookies late.
      const isPersonal = requestKey.isAnonymous && route.setsCookieLate;
      if (!isPersonal && matchesVariant(response, request, route.http.ignoreHeaders))
        return this.fromCache(run, response);
      if (run.running)
        return run.running.then((own) => this.fromHandler(run, Uncached.unwrap(own)));
      run.abandon();
      const isStale = run.entry !== undefined && run.entry.ttl <= 0;
      route.reporter.foundOtherVariant(run.target, isStale, isPersonal || lookups === MAX_LOOKUPS);
      if (isPersonal) return this.bypass('set-cookie');
      if (lookups === MAX_LOOKUPS) return this.bypass('vary');
      return this.lookUp(
        requestKey,
        plainKey,
        route.variants.exact(plainKey, request),
        lookups + 1,
      );
    });
  }

  /** Whether the entry holds the body's bytes or the handler's value. */
  private get form(): 'bytes' | 'value' {
    return this.delivery === 'sent' ? 'bytes' : 'value';
  }

  private cacheKey(requestKey: RequestKey, variant: string): Key | Unkeyable {
    const { request } = this;
    const varied =
      variantOf(request, this.route.stated.vary ?? []) +
      variantOf(request, membersOf(this.headBefore.headers.vary));
    return cacheKeyOf(
      requestKey,
      `${this.form}${FORMAT}${requestKey.headers} ${varied} ${variant}`,
    );
  }

  private read(run: HandlerRun): Awaitable<unknown> {
    const { cache } = this.route;
    const { wantsFresh } = this;
    if (this.request.method === 'GET') {
      const read = (): Awaitable<unknown> => (wantsFresh ? cache.refresh(run) : cache.read(run));
      return run.target.options.cacheErrors
        ? attempt(read, (error) => this.fail(run, error))
        : read();
    }
    // A handler may skip the body for HEAD, so its result is neither stored nor shared.
    return after(cache.readFresh(run, wantsFresh), (entry) =>
      entry ? entry.value : run.load(false).then((own) => Uncached.unwrap(own)),
    );
  }

  /** The exception filters make the response, from a stored error as from any other. */
  private fail({ entry }: HandlerRun, error: unknown): never {
    if (entry && !this.reply.raw.headersSent) markHit(this.reply, entry);
    throw error;
  }

  private get wantsFresh(): boolean {
    return this.route.http.honorNoCache && noCacheDirective(this.request) !== undefined;
  }

  private fromCache(run: HandlerRun, response: StoredResponse): Observable<unknown> {
    const { reply } = this;
    // Something outside, such as a timeout, has answered while this request waited.
    if (reply.raw.headersSent) return of(response.value);
    run.answerWith(response);
    if (response.status !== undefined) reply.raw.statusCode = response.status;
    replay(reply, response.headers);
    if (run.entry) markHit(reply, run.entry);
    else markCollapsed(reply);
    // Only a fresh entry in process memory has room for compressed bytes.
    const mayReuse = this.route.http.reuseCompressed && reply.hasCompressor;
    const held = mayReuse && this.route.cache.storage.instant?.(run.target.key);
    if (held && held.grow) reply.reuseCompressed(new EncodedBodies(held, response));
    return this.send(response);
  }

  private fromHandler(run: HandlerRun, outcome: unknown): Observable<unknown> {
    const { reply, wantsFresh } = this;
    if (!(outcome instanceof Unshared)) {
      if (reply.raw.headersSent) return of(run.result);
      if (run.requestKey.isAnonymous)
        void whenSent(reply.raw, () => this.checkForLateCookie(run.target.key));
      markMiss(reply, wantsFresh, run.isTooLarge ? 'too-large' : undefined);
      return this.send(outcome as StoredResponse);
    }
    if (!reply.raw.headersSent) {
      if (outcome.detail !== undefined) markMiss(reply, wantsFresh, outcome.detail);
      this.tellOtherCaches();
    }
    return outcome.result === NO_RESULT ? EMPTY : of(outcome.result);
  }

  /** An outer interceptor or a hook can set a cookie after the response has been stored. */
  private checkForLateCookie(key: Key): void {
    if (this.reply.header('set-cookie') === undefined) return;
    const { route } = this;
    route.setsCookieLate = true;
    route.reportBypass('response', LATE_COOKIE);
    // If the store is down, it has logged that, and gets the invalidation when it is back.
    void attempt(() => route.cache.writer.invalidate(key), ignore);
  }

  private send(response: StoredResponse): Observable<unknown> {
    const { reply, route } = this;
    const { cacheControl } = route.stated;
    if (cacheControl !== undefined) {
      reply.set('cache-control', cacheControl);
      const header = versionHeader(route.routing.versioning);
      if (header !== undefined) addVary(reply, [header]);
    }
    this.tellOtherCaches();
    return of(payloadOf(response, reply, this.request, this.delivery));
  }

  private bypass(detail: BypassDetail): Observable<unknown> {
    const { reply } = this;
    if (!reply.raw.headersSent) markBypass(reply, detail);
    return this.runHandler().pipe(
      tap(() => {
        if (!reply.raw.headersSent) this.tellOtherCaches();
      }),
    );
  }

  /** Tells browsers and CDNs what `vary` and `perUser` have told us. */
  private tellOtherCaches(): void {
    const { vary, perUser } = this.route.stated;
    if (vary) addVary(this.reply, vary);
    if (perUser) markPrivate(this.reply);
  }
}
