import type { ExecutionContext } from '@nestjs/common';
import { EMPTY, from, mergeAll, type Observable, of, tap } from 'rxjs';
import { after, attempt, ignore } from '../core/awaitable.js';
import { Uncached } from '../core/call.js';
import type { Awaitable } from '../core/store.js';
import { Unkeyable } from '../keys/key-of.js';
import type { Key } from '../keys/key.js';
import { whenSent } from './platforms/detach.js';
import type { Head, Reply } from './platforms/reply.js';
import { type Address, addressOf, type Bypass, keyAt } from './requests/address.js';
import { versionHeader } from './requests/identity.js';
import { type HttpRequest, refusalOf } from './requests/request.js';
import { suits, variantOf } from './requests/variants.js';
import { type Fate, payloadOf } from './responses/body.js';
import { markBypass, markCollapsed, markHit, markMiss } from './responses/cache-status.js';
import { addVary, markPrivate, membersOf, obstacleIn, replay } from './responses/headers.js';
import { FORMAT, type StoredResponse } from './responses/stored-response.js';
import { NOTHING, RouteCall, Unshared } from './route-call.js';
import type { Caching } from './routes/caching.js';
import type { Place } from './routes/chain.js';
import type { Site } from './routes/site.js';

/** Each look that finds another variant teaches a header, so more than two are rare. */
const MOST_LOOKS = 3;

const LATE_COOKIE =
  'a cookie was set after its handler had returned, so the response may be meant for one visitor. ' +
  'Say "perUser" or "sameForAllUsers: true" in @CacheResponse, or mark the route with @NoCache().';

type Answer = Awaitable<Observable<unknown>>;

/** One GET or HEAD request to a cached route, from its key to its response. */
export class Exchange {
  readonly request: HttpRequest;
  /** What middleware, guards, outer interceptors and `@Header()` have made of the response. */
  readonly before: Head;
  readonly fate: Fate;

  constructor(
    private readonly site: Site,
    readonly caching: Caching,
    private readonly place: Place,
    readonly context: ExecutionContext,
    readonly reply: Reply,
    /** Runs the handler, with the pipes and the interceptors inside ours. */
    readonly run: () => Observable<unknown>,
  ) {
    this.request = context.getArgByIndex(0);
    this.before = reply.head();
    const isLast = place.isOutermost && !caching.renders;
    this.fate = reply.showsValues ? 'shown' : isLast ? 'sent' : 'intercepted';
  }

  respond(): Observable<unknown> {
    if (this.reply.raw.headersSent) return this.run();
    const { site, caching, place, context } = this;
    const answer = after(addressOf(site, caching, place, context), (address): Answer => {
      if (typeof address === 'string') return this.bypass(address);
      const obstacle = obstacleIn(
        this.before.headers,
        !!caching.stated.perUser && !address.isAnonymous,
      );
      if (obstacle === undefined) return this.begin(address);
      caching.cache.meter.bypassed('response');
      return this.bypass(obstacle);
    });
    return answer instanceof Promise ? from(answer).pipe(mergeAll()) : answer;
  }

  private begin(address: Address): Answer {
    const plainKey = this.keyFor(address, '');
    if (typeof plainKey === 'object') return this.bypass(plainKey.bypass);
    return this.look(address, plainKey, this.caching.variants.guess(plainKey, this.request), 1);
  }

  /** `plainKey` is the address's key without a variant. */
  private look(address: Address, plainKey: Key, variant: string, looks: number): Answer {
    const { caching, request } = this;
    const call = this.callFor(address, plainKey, variant);
    if (typeof call === 'string') return this.bypass(call);

    return after(this.read(call), (outcome): Answer => {
      if (outcome instanceof Unshared || outcome === call.response)
        return this.fromHandler(call, outcome);
      const response = outcome as StoredResponse;
      caching.variants.learn(plainKey, call.target.key, response);
      // The late cookie may have been seen while this request waited.
      const isPersonal = address.isAnonymous && caching.setsCookieLate;
      if (!isPersonal && suits(response, request, caching.settings.ignoreHeaders))
        return this.fromCache(call, response);
      if (call.running)
        return call.running.then((own) => this.fromHandler(call, Uncached.unwrap(own)));
      call.passOver();
      if (isPersonal) return this.bypass('set-cookie');
      if (looks === MOST_LOOKS) return this.bypass('vary');
      return this.look(address, plainKey, caching.variants.exact(plainKey, request), looks + 1);
    });
  }

  private get form(): 'bytes' | 'value' {
    return this.fate === 'sent' ? 'bytes' : 'value';
  }

  private keyFor(address: Address, variant: string): Key | { bypass: Bypass } {
    const { caching, request, form } = this;
    const { addressing, meter } = caching.cache;
    const varied =
      variantOf(request, caching.stated.vary ?? []) +
      variantOf(request, membersOf(this.before.headers.vary));
    const bare = keyAt(address, `${form}${FORMAT}${address.headers} ${varied} ${variant}`);
    if (bare instanceof Unkeyable) {
      meter.bypassed(
        'argument',
        'what its "key" returned cannot be part of a key. Return plain data.',
      );
      return { bypass: 'key' };
    }
    return addressing.locate(bare, caching.rules[form]) ?? { bypass: 'no-partition' };
  }

  private callFor(address: Address, plainKey: Key, variant: string): RouteCall | Bypass {
    const { caching, request } = this;
    const { addressing } = caching.cache;
    const rules = caching.rules[this.form];
    const key = variant === '' ? plainKey : this.keyFor(address, variant);
    if (typeof key === 'object') return key.bypass;

    const call = new RouteCall(this, address, plainKey);
    const target = addressing.target(key, rules, call, [request]);
    if (target === undefined) return 'callback';
    const paths = this.site.pathTags(request);
    const own = address.label === undefined ? target.tags : [...target.tags, address.label];
    const tags = own.length === 0 ? paths : [...own, ...paths];
    call.target = Object.assign(target, { tags });
    return call;
  }

  private read(call: RouteCall): Awaitable<unknown> {
    const { cache } = this.caching;
    const { key } = call.target;
    const { wantsFresh } = this;
    if (this.request.method === 'GET') return wantsFresh ? cache.refresh(call) : cache.read(call);
    // A handler may skip the body for HEAD, so its result is neither stored nor shared.
    return after(wantsFresh ? undefined : cache.entries.read(key), (entry) => {
      if (entry !== undefined && entry.ttl > 0) {
        cache.meter.hit(key);
        return cache.use(call, entry);
      }
      cache.meter.answered('miss', key);
      return call.load(false).then((own) => Uncached.unwrap(own));
    });
  }

  private get wantsFresh(): boolean {
    return this.caching.settings.honorNoCache && refusalOf(this.request) !== undefined;
  }

  private fromHandler(call: RouteCall, outcome: unknown): Observable<unknown> {
    const { reply, wantsFresh } = this;
    if (!(outcome instanceof Unshared)) {
      if (reply.raw.headersSent) return of(call.result);
      if (call.isAnonymous) void whenSent(reply.raw, () => this.dropIfCookieCame(call));
      markMiss(reply, wantsFresh, call.isTooLarge ? 'too-large' : undefined);
      return this.send(outcome as StoredResponse);
    }
    if (!reply.raw.headersSent) {
      if (outcome.detail !== undefined) markMiss(reply, wantsFresh, outcome.detail);
      this.protect();
    }
    return outcome.result === NOTHING ? EMPTY : of(outcome.result);
  }

  /** An outer interceptor or a hook can set a cookie after the response has been stored. */
  private dropIfCookieCame({ target }: RouteCall): void {
    if (this.reply.header('set-cookie') === undefined) return;
    const { caching } = this;
    caching.setsCookieLate = true;
    caching.bypassed('response', LATE_COOKIE);
    // An outage has been logged, and the invalidation is applied when the store is back.
    void attempt(() => caching.cache.drop(target.key), ignore);
  }

  private fromCache(call: RouteCall, response: StoredResponse): Observable<unknown> {
    const { reply } = this;
    // Something outside, such as a timeout, has answered while this request waited.
    if (reply.raw.headersSent) return of(response.value);
    call.giveWay(response);
    if (response.status !== undefined) reply.raw.statusCode = response.status;
    replay(reply, response.headers);
    if (call.entry) markHit(reply, call.entry);
    else markCollapsed(reply);
    return this.send(response);
  }

  private send(response: StoredResponse): Observable<unknown> {
    const { reply } = this;
    const { cacheControl } = this.caching.stated;
    if (cacheControl !== undefined) {
      reply.set('cache-control', cacheControl);
      const header = versionHeader(this.site.config.getVersioning());
      if (header !== undefined) addVary(reply, [header]);
    }
    this.protect();
    return of(payloadOf(response, reply, this.request, this.fate));
  }

  private bypass(detail: Bypass): Observable<unknown> {
    const { reply } = this;
    if (!reply.raw.headersSent) markBypass(reply, detail);
    return this.run().pipe(
      tap(() => {
        if (!reply.raw.headersSent) this.protect();
      }),
    );
  }

  /** Tells the caches further down what the route's options have told this one. */
  private protect(): void {
    const { vary, perUser } = this.caching.stated;
    if (vary) addVary(this.reply, vary);
    if (perUser) markPrivate(this.reply);
  }
}
