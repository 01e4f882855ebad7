import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { EncodedBodies } from '../compression/encoded-bodies.js';
import {
  hasCompressionPlugin,
  type Hook,
  isOnlyPlugin,
  reuseInPlugin,
} from '../compression/fastify-plugin.js';
import { inPlaceOf, type Json, JSON_TYPE, type Replace, Reply, wraps } from './reply.js';

interface Response {
  readonly raw: ServerResponse;
  readonly request: object;
  readonly compress?: unknown;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  getHeaders(): OutgoingHttpHeaders;
  header(name: string, value: OutgoingHttpHeader): unknown;
  removeHeader(name: string): unknown;
  serialize(value: unknown): unknown;
  send: (payload: unknown) => unknown;
}

/** A route as Fastify keeps it. A list of hooks is `null` when it is empty. */
interface RouteContext {
  readonly preSerialization: unknown;
  readonly onSend: Hook[] | null | undefined;
  readonly schema?: { readonly response?: unknown };
}

const contextOf = hidden('fastify.context');
const serializerOf = hidden('fastify.reply.serializer');
const trailersOf = hidden('fastify.reply.trailers');
const cookiesOf = hidden('fastify.reply.setCookies');

export class FastifyReply extends Reply {
  /** The JSON that the `onSend` hooks have been given as text. */
  private given: { readonly json: Json; readonly text: string } | undefined;

  constructor(private readonly response: Response) {
    super(response.raw);
  }

  get hasValueHooks(): boolean {
    const { context, response } = this;
    return (
      context?.preSerialization !== null ||
      context.schema?.response !== undefined ||
      serializerOf(response) !== null ||
      wraps(response, 'send')
    );
  }

  override sending(): unknown[] {
    const { response } = this;
    return [...super.sending(), response.send, serializerOf(response), trailersOf(response)];
  }

  isJson(value: unknown): value is object {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
    const type = String(this.header('content-type') ?? 'json');
    return type.includes('json') && serializerOf(this.response) === null;
  }

  serialize(value: object): unknown {
    return this.response.serialize(value);
  }

  beforeSend(replace: Replace): void {
    const { response } = this;
    const { send } = response;
    response.send = inPlaceOf(send, (payload) => {
      response.send = send;
      // `replace` may wrap `send` anew.
      const replaced = replace(payload);
      return response.send(replaced);
    });
  }

  override get hasCompressor(): boolean {
    return this.pluginHooks !== undefined || super.hasCompressor;
  }

  override reuseCompressed(bodies: EncodedBodies): void {
    const hooks = this.pluginHooks;
    if (hooks === undefined) {
      super.reuseCompressed(bodies);
      return;
    }
    reuseInPlugin(this.response, hooks, {
      bodies,
      sourceOf: (payload) => (payload === this.given?.text ? this.given.json : payload),
    });
  }

  /** @fastify/cookie collects them, and writes the header in an `onSend` hook. */
  override holdsCookies(): boolean {
    return Boolean((cookiesOf(this.response) as Map<string, unknown> | null | undefined)?.size);
  }

  override header(name: string): OutgoingHttpHeader | undefined {
    return this.response.getHeader(name);
  }

  override set(name: string, value: OutgoingHttpHeader): void {
    this.response.header(name, value);
  }

  override remove(name: string): void {
    this.response.removeHeader(name);
  }

  protected override headers(): OutgoingHttpHeaders {
    return this.response.getHeaders();
  }

  /** Nest is quickest with no result at all. An `onSend` hook is used to JSON as a string. */
  protected override sendJsonWithoutType(json: Json): undefined {
    this.beforeSend(() => {
      this.set('content-type', JSON_TYPE);
      const hooks = this.context?.onSend;
      if (hooks === null || (hooks && isOnlyPlugin(hooks))) return json;
      this.given = { json, text: json.toString() };
      return this.given.text;
    });
  }

  /** The route's `onSend` hooks, if the last is that of @fastify/compress. */
  private get pluginHooks(): Hook[] | undefined {
    const hooks = this.context?.onSend;
    return hooks && hasCompressionPlugin(this.response, hooks) ? hooks : undefined;
  }

  private get context(): RouteContext | undefined {
    return contextOf(this.response.request) as RouteContext | undefined;
  }
}

/**
 * Reads a property that Fastify files under a symbol of its own. If a release renames it, the
 * result is `undefined`, which `hasValueHooks` and `isJson` take for the case that needs the most care.
 */
function hidden(description: string): (holder: object) => unknown {
  let key: symbol | undefined;
  return (holder) => {
    if (key === undefined || !(key in holder)) {
      key = Object.getOwnPropertySymbols(holder).find((one) => one.description === description);
    }
    return key && (holder as Record<symbol, unknown>)[key];
  };
}
