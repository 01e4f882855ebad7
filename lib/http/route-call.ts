import { isDeepStrictEqual } from 'node:util';
import { lastValueFrom } from 'rxjs';
import { type Call, type Target, Uncached } from '../core/call.js';
import type { EntryInfo } from '../core/store.js';
import { Unkeyable } from '../keys/key-of.js';
import type { Key } from '../keys/key.js';
import type { Exchange } from './exchange.js';
import { untilOver } from './platforms/detach.js';
import type { Head } from './platforms/reply.js';
import { type Address, credentialWarning, keyAt } from './requests/address.js';
import { RequestReads } from './requests/request-reads.js';
import { credentialOf } from './requests/request.js';
import { ALL_HEADERS, isHeaderName, variantOf } from './requests/variants.js';
import { bodyOf, isSpecial, isStorable } from './responses/body.js';
import { changesBetween, corsHeaderBetween, membersOf, obstacleIn } from './responses/headers.js';
import { lifetimeIn } from './responses/lifetime.js';
import { Recording } from './responses/recording.js';
import type { StoredResponse } from './responses/stored-response.js';
import type { Loaded } from './routes/caching.js';

/** The result of a handler whose Observable completed without a value. */
export const NOTHING = Symbol('nothing');

const OWN_SENDING =
  'it changes how its response is sent, with a serializer, a wrapped "json" or "send", a reason ' +
  'phrase or a trailer, which a hit would lack. Return the final body, or mark the route with @NoCache().';

/** A result that is for its own request alone. With a `detail`, `Cache-Status` says why. */
export class Unshared {
  constructor(
    readonly result: unknown,
    readonly detail?: string,
  ) {}
}

/** One look into the cache for a request, and the run of its handler if it comes to that. */
export class RouteCall implements Call, Loaded {
  target!: Target;
  /** Unset, so that all calls share a failure, until this one's turns out to be its own. */
  origin: object | undefined;
  entry: EntryInfo | undefined;
  /** The run of the handler that the request waits for, and the response that came of it. */
  running: Promise<StoredResponse | Uncached> | undefined;
  response: StoredResponse | undefined;
  result: unknown;
  isTooLarge = false;
  ttl: number | undefined;
  private recording: Recording | undefined;
  private locals: object | undefined;
  private sending: readonly unknown[] = [];
  private hasEnded = false;
  /** Set once the request no longer waits for this look, which may still be asked to load. */
  private departure: 'answered' | 'passed over' | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly address: Address,
    /** The key of the address without a variant. */
    private readonly plainKey: Key,
  ) {}

  get isAnonymous(): boolean {
    return this.address.isAnonymous;
  }

  load(background: boolean): Promise<StoredResponse | Uncached> {
    const { reply } = this.exchange;
    if (background || this.departure) return this.refresh();
    this.recording = new Recording(reply, reply.head());
    return (this.running = this.run(this.recording));
  }

  answeredBy(entry: EntryInfo): void {
    this.entry = entry;
  }

  /** The request gets another's response, although its own handler may have run or be running. */
  giveWay(answer: StoredResponse): void {
    this.departure = 'answered';
    if (this.hasEnded) this.recording?.undo();
    else this.recording?.setAside(answer);
  }

  /** The entry is another variant's, so the request looks elsewhere. */
  passOver(): void {
    this.departure = 'passed over';
  }

  private async refresh(): Promise<StoredResponse | Uncached> {
    const { reply, before, caching } = this.exchange;
    await untilOver(reply.raw);
    // A response can be the draft of one run only, and that is the look that answered it.
    if (this.departure === 'passed over') return new Uncached(new Unshared(NOTHING));
    const outcome = await this.run(Recording.inBackground(reply, before));
    // The route now answers with something that cannot be stored, so the old entry is no longer true.
    if (Uncached.is(outcome)) await caching.cache.drop(this.target.key);
    return outcome;
  }

  private async run(recording: Recording): Promise<StoredResponse | Uncached> {
    const { caching, context, request, reply, run } = this.exchange;
    this.locals = this.viewLocals();
    this.sending = reply.sending();
    const reads = caching.parameters.seeRequest ? new RequestReads(request) : undefined;
    try {
      if (caching.officialTtl) this.ttl = await this.officialTtl(caching.officialTtl(context));
      this.result = await lastValueFrom(run(), { defaultValue: NOTHING });
    } catch (error) {
      // A failure that may be due to a header outside the key is this request's own.
      if (this.missingFromKey(reads).length > 0) this.origin = this;
      if (!this.canShare(error, recording.before, await recording.after())) this.origin = this;
      throw error;
    } finally {
      this.hasEnded = true;
    }
    const head = await recording.after();
    const judged = head && this.judge(recording.before, head);
    // Only now, since `judge` serialises the result, which may hold the request's headers.
    const read = this.missingFromKey(reads);
    if (!judged || judged instanceof Unshared)
      return new Uncached(judged ?? new Unshared(this.result));

    const keyed = membersOf(this.exchange.before.headers.vary);
    // A client can send any number of headers, so they are not listed one by one.
    const used = read.includes(ALL_HEADERS) ? read.filter((name) => !isHeaderName(name)) : read;
    const vary = [...new Set([...membersOf(head.headers.vary), ...used])]
      .filter((name) => !keyed.includes(name))
      .sort();
    const variant = variantOf(reads?.original ?? request, vary, caching.settings.ignoreHeaders);
    this.response = { ...judged, vary, variant };
    caching.variants.learn(this.plainKey, this.target.key, this.response);
    this.noteMiss(read, head);
    return this.response;
  }

  /** Ends the watch, and returns what the handler has read of the request that the key leaves out. */
  private missingFromKey(reads: RequestReads | undefined): string[] {
    const { headerKey } = this.exchange.caching;
    return reads?.stop().filter((name) => headerKey.lacks(name, this.isAnonymous)) ?? [];
  }

  private noteMiss(read: readonly string[], head: Head): void {
    const { caching, request } = this.exchange;
    const { headerKey, splittingHeaders, stated } = caching;
    const url = keyAt(this.address, '');
    if (url instanceof Unkeyable) return;
    // An application that names a header in `Vary` means to split the entries by it.
    const intended = [...(stated.vary ?? []), ...membersOf(head.headers.vary)];
    const names = [...new Set([...headerKey.namesIn(request, this.isAnonymous), ...read])].filter(
      (name) => !intended.includes(name),
    );
    splittingHeaders.add(url, names, request.headers);
  }

  private judge(
    before: Head,
    { status, headers }: Head,
  ): Omit<StoredResponse, 'vary' | 'variant'> | Unshared {
    const { result } = this;
    const { caching, reply, request, fate } = this.exchange;
    const { cache, stated, settings } = caching;
    const refuse = (
      reason: 'response' | 'result' | 'credentials',
      detail?: string,
      why?: string,
    ): Unshared => {
      cache.meter.bypassed(reason, why);
      return new Unshared(result, detail);
    };

    if (!isStorable(status)) return refuse('response');
    if (result === NOTHING || isSpecial(result)) return refuse('result');
    const obstacle =
      reply.holdsCookies() || (this.isAnonymous && caching.setsCookieLate)
        ? 'set-cookie'
        : obstacleIn(headers, stated.perUser !== undefined && !this.isAnonymous);
    if (obstacle) return refuse('response', obstacle);
    if (!isDeepStrictEqual(this.locals, this.viewLocals())) {
      const why =
        'it gives its view data through "locals", which a hit would lack. Return the data.';
      return refuse('response', 'locals', why);
    }
    if (!reply.sendsAs(this.sending)) {
      caching.bypassed('response', OWN_SENDING);
      return new Unshared(result, 'sending');
    }
    // An interceptor inside ours may have found out who is asking.
    const credential = this.isAnonymous && credentialOf(request, []);
    if (credential)
      return refuse('credentials', 'credentials', credentialWarning(caching, credential));
    const [body, size = 0] = bodyOf(result, reply, fate, !cache.store.shared) ?? [];
    if (body === undefined) return refuse('result');

    this.isTooLarge = size > settings.maxBodyBytes;
    if (this.isTooLarge) {
      const why = `a body had ${size} bytes. To store it, raise "http.maxBodyBytes" in CacheModule.`;
      cache.meter.bypassed('result', why);
    }
    const cors = corsHeaderBetween(before.headers, headers);
    if (cors !== undefined) {
      cache.engine.monitor.warnOnce(
        `${cache.definition.name} sets "${cors}" as it runs, but a CORS header is never replayed ` +
          'on a hit. Set it with @Header() or enableCors().',
      );
    }
    if (!('ttl' in stated)) this.ttl ??= Math.min(caching.defaultTtl, lifetimeIn(headers));
    return {
      ...body,
      status: status === before.status ? undefined : status,
      headers: changesBetween(before.headers, headers),
    };
  }

  /** A failure that comes with headers, or that this client's leaving may have caused, is its own. */
  private canShare(error: unknown, before: Head, after: Head | undefined): boolean {
    const { request, reply } = this.exchange;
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
      !(this.isAnonymous && credentialOf(request, []))
    );
  }

  /** What a view gets beside the handler's result. */
  private viewLocals(): object | undefined {
    const { caching, context } = this.exchange;
    return caching.renders
      ? { ...context.getArgByIndex<{ locals?: object }>(1).locals }
      : undefined;
  }

  private officialTtl(ttl: Promise<number | undefined>): Promise<number | undefined> {
    return ttl.catch((error: unknown) => {
      this.exchange.caching.cache.meter.callbackFailed(error);
      return 0;
    });
  }
}
