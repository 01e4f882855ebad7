import { isDeepStrictEqual } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import { lastValueFrom, type Observable } from 'rxjs';
import { type Audited, type Call, type Target, Uncached } from '../core/call.js';
import type { EntryInfo } from '../core/store.js';
import { Unkeyable } from '../keys/key-of.js';
import { auditedRoute } from './audited-route.js';
import type { Head, Reply } from './platforms/reply.js';
import { cacheKeyOf, type RequestKey } from './requests/request-key.js';
import { RequestReads } from './requests/request-reads.js';
import { credentialOf, type HttpRequest } from './requests/request.js';
import { matchesVariant } from './requests/variants.js';
import { bodyOf, type Delivery } from './responses/body.js';
import { untilOver } from './responses/detached-response.js';
import { HeadRecorder } from './responses/head-recorder.js';
import { changesBetween, membersOf } from './responses/headers.js';
import {
  type RunFacts,
  type StorePolicy,
  toStoredResponse,
  whyNotStored,
} from './responses/store-decision.js';
import type { StoredResponse } from './responses/stored-response.js';
import type { CachedRoute, HandlerResult } from './routes/cached-route.js';

/** The result of a handler whose Observable completed without a value. */
export const NO_RESULT = Symbol('no result');

/** A result that is for its own request alone. With a `detail`, `Cache-Status` says why. */
export class Unshared {
  constructor(
    readonly result: unknown,
    readonly detail?: string,
  ) {}
}

/** A request, as it stands when it reaches our interceptor. */
export interface InterceptedRequest {
  readonly context: ExecutionContext;
  readonly request: HttpRequest;
  readonly reply: Reply;
  /** What middleware, guards, outer interceptors and `@Header()` have made of the response. */
  readonly headBefore: Head;
  readonly delivery: Delivery;
  /** Runs the handler, with the pipes and the interceptors inside ours. */
  readonly runHandler: () => Observable<unknown>;
}

/** One lookup for a request, as the read path sees it. If the lookup misses, it runs the handler. */
export class HandlerRun implements Call, HandlerResult {
  /** Set right after construction, since the target names this object as its `self`. */
  target!: Target;
  /** Unset, so that all requests share a failure, unless this one's failure turns out to be its own. */
  loader: object | undefined;
  /** The entry that has answered the request, if one has. */
  entry: EntryInfo | undefined;
  /** The run of the handler that the request waits for, and the response that came of it. */
  running: Promise<StoredResponse | Uncached> | undefined;
  response: StoredResponse | undefined;
  result: unknown;
  isTooLarge = false;
  ttl: number | undefined;
  private recorder: HeadRecorder | undefined;
  private hasEnded = false;
  /** The request no longer waits for this lookup. The read path may still ask it to load. */
  private abandoned: 'answered' | 'other variant' | undefined;

  constructor(
    private readonly route: CachedRoute,
    private readonly intercepted: InterceptedRequest,
    readonly requestKey: RequestKey,
    /** Is told of a response that can be shared, before any other request gets it. */
    private readonly onResponse: (response: StoredResponse) => void,
  ) {}

  load(background: boolean): Promise<StoredResponse | Uncached> {
    const { reply } = this.intercepted;
    if (background || this.abandoned) return this.runInBackground();
    this.recorder = new HeadRecorder(reply, reply.head());
    return (this.running = this.run(this.recorder, false));
  }

  answeredBy(entry: EntryInfo): void {
    this.entry = entry;
  }

  mayStoreError(): boolean {
    return this.loader === undefined && !(this.requestKey.isAnonymous && this.route.setsCookieLate);
  }

  forAudit(): Audited {
    const { intercepted, route } = this;
    return auditedRoute(
      intercepted,
      (response) =>
        this.abandoned !== 'other variant' &&
        (!response || matchesVariant(response, intercepted.request, route.http.ignoreHeaders)),
    );
  }

  /** The request gets a cached response, although its own handler may have run or be running. */
  answerWith(response: StoredResponse): void {
    this.abandoned = 'answered';
    if (this.hasEnded) this.recorder?.undo();
    else this.recorder?.setAside(response);
  }

  /** The entry is that of another variant, so the request makes another lookup. */
  abandon(): void {
    this.abandoned = 'other variant';
  }

  private async runInBackground(): Promise<StoredResponse | Uncached> {
    const { reply, headBefore } = this.intercepted;
    await untilOver(reply.raw);
    // A request may make several lookups, and each may find a stale entry to refresh. But the request
    // has only one response object to run the handler with. The lookup that answered it gets that.
    if (this.abandoned === 'other variant')
      return Uncached.keepingOldEntry(new Unshared(NO_RESULT));
    return this.run(HeadRecorder.inBackground(reply, headBefore), true);
  }

  private async run(
    recorder: HeadRecorder,
    background: boolean,
  ): Promise<StoredResponse | Uncached> {
    const { route } = this;
    const { request, reply, runHandler } = this.intercepted;
    const { isAnonymous } = this.requestKey;
    const locals = this.viewLocals();
    const sending = reply.sending();
    const reads = route.parameters.seeRequest ? new RequestReads(request) : undefined;
    try {
      if (route.compatTtl) this.ttl = await this.readCompatTtl();
      this.result = await lastValueFrom(runHandler(), { defaultValue: NO_RESULT });
    } catch (error) {
      const readsMoreThanKey = this.stopWatching(reads).length > 0;
      const head = await recorder.after();
      if (readsMoreThanKey || !this.mayShareFailure(error, recorder.before, head))
        this.loader = this;
      throw error;
    } finally {
      this.hasEnded = true;
    }

    const head = await recorder.after();
    const decided =
      head &&
      this.decide(reads, {
        result: this.result,
        hasResult: this.result !== NO_RESULT,
        before: recorder.before,
        after: head,
        setsCookieLater: reply.holdsCookies() || (isAnonymous && route.setsCookieLate),
        changedViewLocals: !isDeepStrictEqual(locals, this.viewLocals()),
        changedSending: !reply.sendsAs(sending),
        // An interceptor inside ours may have found out who is asking.
        credential: isAnonymous ? credentialOf(request, []) : undefined,
      });
    if (decided && !(decided instanceof Unshared)) return (this.response = decided);

    this.stopWatching(reads);
    const unshared = decided ?? new Unshared(this.result);
    // A server error says nothing about the old entry, which `staleIfError` may still need.
    const endsOldEntry = background || (head !== undefined && head.status < 500);
    return endsOldEntry ? new Uncached(unshared) : Uncached.keepingOldEntry(unshared);
  }

  /** Asks whether and how the response is stored, and reports what the answer calls for. */
  private decide(reads: RequestReads | undefined, facts: RunFacts): StoredResponse | Unshared {
    const { route } = this;
    const { request, reply, delivery, headBefore } = this.intercepted;
    const policy: StorePolicy = {
      hasPerUser: route.stated.perUser !== undefined,
      isAnonymous: this.requestKey.isAnonymous,
      maxBodyBytes: route.http.maxBodyBytes,
      defaultTtl: route.defaultTtl,
      ignoreHeaders: route.http.ignoreHeaders,
      variedAlready: membersOf(headBefore.headers.vary),
    };
    const notStored = whyNotStored(facts, policy);
    const body = notStored
      ? undefined
      : bodyOf(facts.result, reply, delivery, !route.cache.store.shared);
    if (body === undefined) {
      route.reportBypass(notStored?.reason ?? 'result', notStored?.warning, this.target);
      return new Unshared(facts.result, notStored?.detail);
    }

    // The watch ends only now, because serialising the result may have read headers too.
    const read = { names: this.stopWatching(reads), request: reads?.original ?? request };
    const { response, ttl, isTooLarge, lostCorsHeader } = toStoredResponse(
      facts,
      body,
      read,
      policy,
      Date.now(),
    );
    this.ttl ??= ttl;
    this.isTooLarge = isTooLarge;
    if (isTooLarge) {
      route.reporter.notStored(
        this.target,
        'result',
        `a body had ${body[1]} bytes. To store it, raise "http.maxBodyBytes" in CacheModule.`,
      );
    }
    if (lostCorsHeader !== undefined) {
      route.reporter.warnOnce(
        `${route.reporter.cache} sets "${lostCorsHeader}" as it runs, but a CORS header is never ` +
          'replayed on a hit. Set it with @Header() or enableCors().',
      );
    }
    this.onResponse(response);
    this.noteMiss(read.names, facts.after);
    return response;
  }

  /** Returns what the handler has read of the request, and the key lacks. */
  private stopWatching(reads: RequestReads | undefined): string[] {
    return (
      reads
        ?.stop()
        .filter((name) => this.route.headerKey.lacks(name, this.requestKey.isAnonymous)) ?? []
    );
  }

  /** Helps to find a header that makes every request miss. */
  private noteMiss(read: readonly string[], head: Head): void {
    const { request } = this.intercepted;
    const { headerKey, splittingHeaders, stated } = this.route;
    const url = cacheKeyOf(this.requestKey, '');
    if (url instanceof Unkeyable) return;
    // An application that names a header in `Vary` means to split the entries by it.
    const intended = [...(stated.vary ?? []), ...membersOf(head.headers.vary)];
    const names = new Set([...headerKey.namesIn(request, this.requestKey.isAnonymous), ...read]);
    splittingHeaders.add(
      url,
      [...names].filter((name) => !intended.includes(name)),
      request.headers,
    );
  }

  /** A failure is the request's own if it comes with headers, or if its client has left. */
  private mayShareFailure(error: unknown, before: Head, after: Head | undefined): boolean {
    const { request, reply } = this.intercepted;
    const { headers, options } = Object(error) as {
      headers?: unknown;
      options?: { headers?: unknown };
    };
    return (
      after?.status === before.status &&
      changesBetween(before.headers, after.headers).length === 0 &&
      !reply.holdsCookies() &&
      (headers ?? options?.headers) === undefined &&
      !request.socket.destroyed &&
      !(this.requestKey.isAnonymous && credentialOf(request, []))
    );
  }

  /** What a view gets beside the handler's result. */
  private viewLocals(): object | undefined {
    const { context } = this.intercepted;
    return this.route.renders
      ? { ...context.getArgByIndex<{ locals?: object }>(1).locals }
      : undefined;
  }

  private async readCompatTtl(): Promise<number | undefined> {
    try {
      return await this.route.compatTtl?.(this.intercepted.context);
    } catch (error) {
      this.route.reporter.callbackFailed(error, this.target);
      return 0;
    }
  }
}
