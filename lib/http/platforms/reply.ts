import { createHash } from 'node:crypto';
import {
  type OutgoingHttpHeader,
  type OutgoingHttpHeaders,
  type ServerResponse,
  STATUS_CODES,
} from 'node:http';
import type { EncodedBodies } from '../compression/encoded-bodies.js';
import { hasCompressionMiddleware, reuseInMiddleware } from '../compression/middleware.js';

/** A response's status and headers at one moment. The names are in lower case. */
export interface Head {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
}

/** Is given what Nest is about to send, and returns what to send in its place. */
export type Replace = (payload: unknown) => unknown;

/** Short JSON is text, which Node sends in one piece with the head. Long JSON is ready bytes. */
export type Json = string | Buffer;

export const JSON_TYPE = 'application/json; charset=utf-8';

/** One response, with the differences between the HTTP adapters evened out. */
export abstract class Reply {
  constructor(readonly raw: ServerResponse) {}

  /** Whether middleware or a hook works on the value before it is serialised. */
  abstract get hasValueHooks(): boolean;

  /** Whether the adapter would send this value as JSON. */
  abstract isJson(value: unknown): value is object;

  /** The text that the adapter would send for a value that `isJson`. */
  abstract serialize(value: object): unknown;

  /**
   * Has `replace` see the payload, once, after all interceptors. It runs before any value hooks.
   */
  abstract beforeSend(replace: Replace): void;

  /** Whether the application has a compressor whose results we can keep. */
  get hasCompressor(): boolean {
    return hasCompressionMiddleware(this.raw);
  }

  /** Spares the compressor a body that it has compressed before. Only for use if `hasCompressor`. */
  reuseCompressed(bodies: EncodedBodies): void {
    reuseInMiddleware(this.raw, bodies);
  }

  /** Whether a cookie has been set that is not among the headers yet. */
  holdsCookies(): boolean {
    return false;
  }

  /**
   * Whatever affects the bytes that are sent, but is not in an entry: a reason phrase, a
   * serializer.
   */
  sending(): unknown[] {
    const { raw } = this;
    // Node sets the usual phrase as it sends the head. On HTTP/2, to read it prints a warning.
    const isOwnPhrase =
      Object.hasOwn(raw, 'statusMessage') && raw.statusMessage !== STATUS_CODES[raw.statusCode];
    return [isOwnPhrase && raw.statusMessage, (raw as { _trailer?: string })._trailer];
  }

  /** Whether the application has left `sending` as it was. */
  sendsAs(before: readonly unknown[]): boolean {
    return this.sending().every((now, index) => behind(now) === behind(before[index]));
  }

  /** What to hand to Nest so that it sends this JSON, with the headers that the value would get. */
  sendJson(json: Json): unknown {
    // If a content type is set, each adapter adds to it in its own way, and does so only for text.
    return this.header('content-type') === undefined
      ? this.sendJsonWithoutType(json)
      : json.toString();
  }

  etagOf(body: Uint8Array | string): string | undefined {
    // Weak, since it stays the same when the body is compressed.
    return `W/"${createHash('sha256').update(body).digest('base64url').slice(0, 27)}"`;
  }

  header(name: string): OutgoingHttpHeader | undefined {
    return this.raw.getHeader(name);
  }

  set(name: string, value: OutgoingHttpHeader): void {
    this.raw.setHeader(name, value);
  }

  remove(name: string): void {
    this.raw.removeHeader(name);
  }

  head(): Head {
    const headers = this.headers();
    for (const name in headers) {
      const value = headers[name];
      // Appending to a header changes its list in place.
      if (Array.isArray(value)) headers[name] = [...value];
    }
    return { status: this.raw.statusCode, headers };
  }

  restore({ status, headers }: Head): void {
    this.raw.statusCode = status;
    for (const name in this.headers()) if (headers[name] === undefined) this.remove(name);
    for (const [name, value] of Object.entries(headers)) {
      if (value === undefined || value === this.header(name)) continue;
      // Fastify would add to the cookies that are there.
      if (name === 'set-cookie') this.remove(name);
      this.set(name, Array.isArray(value) ? [...value] : value);
    }
  }

  protected headers(): OutgoingHttpHeaders {
    return this.raw.getHeaders();
  }

  protected sendJsonWithoutType(json: Json): unknown {
    this.set('content-type', JSON_TYPE);
    return json;
  }
}

const ORIGINAL = Symbol('original');

/** Marks a wrapper of ours, so that `sendsAs` does not take it for the application's. */
export function inPlaceOf<Method extends object>(original: Method, wrapper: Method): Method {
  (wrapper as { [ORIGINAL]?: unknown })[ORIGINAL] = behind(original);
  return wrapper;
}

function behind(part: unknown): unknown {
  return (part as { [ORIGINAL]?: unknown } | null | undefined)?.[ORIGINAL] ?? part;
}

/** Whether something has put a method of its own in the place of the one that an object inherits. */
export function wraps(holder: object, method: string): boolean {
  return (
    Object.hasOwn(holder, method) &&
    Reflect.get(holder, method) !== Reflect.get(Object.getPrototypeOf(holder) as object, method)
  );
}
