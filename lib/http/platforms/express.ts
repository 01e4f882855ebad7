import type { ServerResponse } from 'node:http';
import { inPlaceOf, type Json, JSON_TYPE, type Replace, Reply, wraps } from './reply.js';

interface Response extends ServerResponse {
  readonly app: { readonly response: Response; get(setting: string): unknown };
  json: (this: Response, value: unknown) => unknown;
  send: (this: Response, body: unknown) => unknown;
}

export class ExpressReply extends Reply {
  constructor(private readonly response: Response) {
    super(response);
  }

  get hasValueHooks(): boolean {
    return wrapsSending(this.response) || wrapsSending(this.response.app.response);
  }

  override sending(): unknown[] {
    return [...super.sending(), this.response.json, this.response.send];
  }

  /** Nest hands every object to `json`, a Buffer too. */
  isJson(value: unknown): value is object {
    return typeof value === 'object' && value !== null;
  }

  /** Express's own `json` knows the application's settings, such as `json replacer`. */
  serialize(value: object): unknown {
    const { app } = this.response;
    const standIn = { app, get: () => 'set', send: (text: unknown) => text };
    return app.response.json.call(standIn as unknown as Response, value);
  }

  /** Express gives text an `ETag` and answers 304 by itself, so only JSON is of interest. */
  beforeSend(replace: Replace): void {
    const { response } = this;
    const { json } = response;
    response.json = inPlaceOf(json, (value) => {
      response.json = json;
      if (!this.isJson(value)) return response.json(value);
      const payload = replace(value);
      return this.isJson(payload) ? response.json(payload) : response.send(payload);
    });
  }

  /** The application's own, or none if it has turned them off. */
  override etagOf(body: Uint8Array | string): string | undefined {
    const etag = this.response.app.get('etag fn') as ((body: unknown) => string) | undefined;
    return etag?.(typeof body === 'string' ? Buffer.from(body) : body);
  }

  /**
   * Nest would turn a Buffer into JSON. So we return nothing, and patch `send` to send our bytes.
   */
  protected override sendJsonWithoutType(json: Json): undefined {
    const { response } = this;
    const { send } = response;
    response.send = inPlaceOf(send, () => {
      response.send = send;
      response.setHeader('content-type', JSON_TYPE);
      const isUsual = response.statusCode === 200 && response.req.method === 'GET';
      if (!isUsual || response.hasHeader('transfer-encoding')) return response.send(json);
      return response.setHeader('content-length', Buffer.byteLength(json)).end(json);
    });
  }
}

export function wrapsSending(response: object): boolean {
  return wraps(response, 'json') || wraps(response, 'send');
}
