import { isDeepStrictEqual } from 'node:util';
import { lastValueFrom } from 'rxjs';
import { type Call, type Target, Uncached } from '../core/call.js';
import type { EntryInfo } from '../core/store.js';
import type { Exchange } from './exchange.js';
import { untilOver } from './platforms/detach.js';
import type { Head } from './platforms/reply.js';
import { credentialWarning } from './requests/address.js';
import { credentialOf } from './requests/request.js';
import { variantOf } from './requests/variants.js';
import { bodyOf, isSpecial, isStorable } from './responses/body.js';
import {
  changesBetween,
  corsHeaderBetween,
  lifetimeIn,
  membersOf,
  obstacleIn,
} from './responses/headers.js';
import { Recording } from './responses/recording.js';
import type { StoredResponse } from './responses/stored-response.js';
import type { Loaded } from './routes/caching.js';

/** The result of a handler whose Observable completed without a value. */
export const NOTHING = Symbol('nothing');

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
  private hasEnded = false;
  /** Set once the request no longer waits for this look, which may still be asked to load. */
  private departure: 'answered' | 'passed over' | undefined;

  constructor(
    private readonly exchange: Exchange,
    readonly isAnonymous: boolean,
  ) {}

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
    const { caching, context, run } = this.exchange;
    this.locals = this.viewLocals();
    try {
      if (caching.officialTtl) this.ttl = await this.officialTtl(caching.officialTtl(context));
      this.result = await lastValueFrom(run(), { defaultValue: NOTHING });
    } catch (error) {
      if (!this.canShare(error, recording.before, await recording.after())) this.origin = this;
      throw error;
    } finally {
      this.hasEnded = true;
    }
    const head = await recording.after();
    const response = head ? this.judge(recording.before, head) : new Unshared(this.result);
    if (response instanceof Unshared) return new Uncached(response);
    caching.variants.learn(response);
    return (this.response = response);
  }

  private judge(before: Head, { status, headers }: Head): StoredResponse | Unshared {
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
    const obstacle = reply.holdsCookies()
      ? 'set-cookie'
      : obstacleIn(headers, stated.perUser !== undefined && !this.isAnonymous);
    if (obstacle) return refuse('response', obstacle);
    if (!isDeepStrictEqual(this.locals, this.viewLocals())) {
      const why =
        'it gives its view data through "locals", which a hit would lack. Return the data.';
      return refuse('response', 'locals', why);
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
    const keyed = membersOf(this.exchange.before.headers.vary);
    const vary = membersOf(headers.vary)
      .filter((name) => !keyed.includes(name))
      .sort();
    return {
      ...body,
      status: status === before.status ? undefined : status,
      headers: changesBetween(before.headers, headers),
      vary,
      variant: variantOf(request, vary),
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
